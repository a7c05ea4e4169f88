#include "counters.h"

#include <stdalign.h>
#include <stdatomic.h>

/* A cache line for each thread, which alone writes it. */
static struct { alignas(64) _Atomic uint64_t counts[COUNTERS]; } rows[MAX_THREADS];
static atomic_uint rows_taken;
static _Thread_local _Atomic uint64_t *own_counts;

void counter_add(counter which) {
    if (!own_counts)
        own_counts = rows[rows_taken++].counts;
    uint64_t count = atomic_load_explicit(&own_counts[which], memory_order_relaxed);
    atomic_store_explicit(&own_counts[which], count + 1, memory_order_release);
}

uint64_t counter_total(counter which) {
    uint64_t sum = 0;
    for (unsigned row = 0; row < rows_taken; row++)
        sum += rows[row].counts[which];
    return sum;
}
