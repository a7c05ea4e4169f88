/* The loops, which each contender includes after it has defined these, so that they are inlined:
 *
 *     context                       what a thread passes to each
 *     map_get(context, key, &read)  map_put(context, key, payload)  map_remove(context, key)
 *     queue_push(context, payload)  queue_pop(context, &read)       rest(context), after each batch */
#pragma once

#include "contender.h"

enum { BATCH = 64 };

static inline key key_for(uint64_t number) {
    key k = {{0x3a72656d6f747375, number}};
    return k;
}

static inline payload payload_for(uint64_t number) {
    payload p = {{number, 1, 2, ~number}};
    return p;
}

static inline uint64_t draw(uint64_t *state) {
    *state += 0x9e3779b97f4a7c15;
    __uint128_t product = (__uint128_t)*state * (*state ^ 0xd6e8feb86659fd93);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

/* The keys are drawn from twice the size, and half of the writes remove, so the map stays at about its size.
 */
static inline bool use_map(context c, const job *j, uint64_t random) {
    uint64_t number = (random >> 32) * 2 * j->size >> 32, percent = (random & 0xffff) * 100 >> 16;
    payload read;
    if (percent < j->reads)
        return !map_get(c, key_for(number), &read) || (read.words[0] == number && read.words[3] == ~number);
    if (random >> 16 & 1)
        map_put(c, key_for(number), payload_for(number));
    else
        map_remove(c, key_for(number));
    return true;
}

/* Otherwise a payload would pass through the stack in whichever contender the compiler chose not to inline.
 */
__attribute__((flatten)) static void run_job(context c, job *j) {
    uint64_t state = j->seed;
    bool sound = true;
    for (uint64_t done = 0; done < j->operations; rest(c)) {
        uint64_t end = done + BATCH < j->operations ? done + BATCH : j->operations;
        payload read;
        if (j->kind == FILL_MAP) {
            uint64_t start = thread_cpu_ns();
            for (; done < end; done++)
                map_put(c, key_for(2 * done), payload_for(2 * done));
            uint64_t taken = thread_cpu_ns() - start;
            j->longest_ns = taken > j->longest_ns ? taken : j->longest_ns;
        }
        for (; j->kind == USE_MAP && done < end; done++)
            sound &= use_map(c, j, draw(&state));
        for (; j->kind == FILL_QUEUE && done < end; done++)
            queue_push(c, payload_for(done));
        for (; j->kind == USE_QUEUE && done < end; done++) {
            queue_push(c, payload_for(done));
            sound &= queue_pop(c, &read) && read.words[0] == ~read.words[3];
        }
    }
    check(sound, "a read gave a wrong result");
}
