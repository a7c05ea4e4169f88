/* Seeded random choices. A seed fixes what each thread tries, though not how the threads interleave. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

typedef struct dice {
    uint64_t state;
} dice;

static inline uint64_t scramble(uint64_t bits) {
    __uint128_t product = (__uint128_t)(bits ^ 0x2d358dccaa6c78a5U) * (bits ^ 0x8bb84b93962eacc9U);
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static inline uint64_t roll(dice *d) {
    d->state += 0x9e3779b97f4a7c15U;
    return scramble(d->state);
}

static inline size_t below(dice *d, size_t bound) {
    return (size_t)(((__uint128_t)roll(d) * bound) >> 64);
}

static inline size_t between(dice *d, size_t least, size_t most) {
    return least + below(d, most - least + 1);
}

static inline bool one_in(dice *d, size_t odds) {
    return below(d, odds) == 0;
}

/* Each power of two is about as likely as the next. Slots chosen this way are overwritten at every rate, so
 * their objects die at every age. */
static inline size_t skewed(dice *d, size_t bound) {
    size_t bits = (size_t)(64 - __builtin_clzll(bound));
    return below(d, bound >> below(d, bits));
}
