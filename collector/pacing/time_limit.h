/* gc_time_limit: whether collection has crowded the program out for long enough that NULL would be better. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct cpu_clocks {
    uint64_t wall_ns, process_ns, collection_ns;
} cpu_clocks;

/* All zero is the initial state. */
typedef struct time_limit {
    cpu_clocks since, halfway; /* the share is taken from the first, which the second replaces in time */
} time_limit;

/* After each cycle, while the ceiling is max_heap. Otherwise the state is to be reset. */
bool time_limit_is_exceeded(time_limit *limit, double share, cpu_clocks now);
