/* A count that many threads change, after Java's LongAdder. It is one word until two of them collide there.
 * From then on each changes one of several stripes, which have a cache line apiece. */
#pragma once

#include "common.h"

enum { STRIPE_BITS = 5, STRIPES = 1 << STRIPE_BITS };

typedef struct stripe {
    char padding[LINE_PADDING];
    _Atomic int64_t count;
} stripe;

typedef struct counter {
    TN_REF(stripe) stripes;
    _Atomic int64_t count;
} counter;

/* Without memory for the stripes, it stays one word. */
__attribute__((unused)) OUT_OF_LINE void counter_add_after_collision(tn_thread *t, counter *c,
                                                                     int64_t amount) {
    static tn_static_type type = {
        .layout = {.name = "tn_map counts", .size = STRIPES * sizeof(stripe) + LINE_PADDING}};
    atomic_fetch_add_explicit(&c->count, amount, memory_order_relaxed);
    tn_cas(t, &c->stripes, NULL, (stripe *)NEW(t, type, 0));
}

ALWAYS_INLINE void counter_add(tn_thread *t, counter *c, int64_t amount) {
    int64_t seen = atomic_load_explicit(&c->count, memory_order_relaxed);
    stripe *stripes = tn_load(t, &c->stripes);
    if (stripes) {
        size_t own = (uintptr_t)t * 0x9e3779b97f4a7c15 >> (64 - STRIPE_BITS);
        atomic_fetch_add_explicit(&stripes[own].count, amount, memory_order_relaxed);
    } else if (!atomic_compare_exchange_strong_explicit(&c->count, &seen, seen + amount, memory_order_relaxed,
                                                        memory_order_relaxed)) {
        counter_add_after_collision(t, c, amount);
    }
}

/* Exact when nothing is being added. */
ALWAYS_INLINE int64_t counter_sum(tn_thread *t, counter *c) {
    int64_t sum = atomic_load_explicit(&c->count, memory_order_relaxed);
    stripe *stripes = tn_load(t, &c->stripes);
    for (size_t i = 0; stripes && i < STRIPES; i++)
        sum += atomic_load_explicit(&stripes[i].count, memory_order_relaxed);
    return sum;
}
