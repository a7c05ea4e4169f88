/* The server's counters. */
#pragma once

#include <stdint.h>

enum { MAX_THREADS = 256 };

typedef enum {
    COUNT_OPENED,
    COUNT_CLOSED,
    COUNT_HITS,
    COUNT_MISSES,
    COUNT_SETS,
    COUNT_EVICTIONS,
    COUNTERS
} counter;

void counter_add(counter which);
uint64_t counter_total(counter which);
