/* The times for which the program's calls were held up. */
#pragma once

#include "base/system.h"

enum { STALL_BUCKETS = 14 };

/* The longest stall that each bucket takes, ascending. The last is NEVER. */
extern const uint64_t stall_bounds_ns[STALL_BUCKETS];

/* Each thread adds its own, and any thread reads them. All zero is the initial state. */
typedef struct stalls {
    _Atomic uint64_t total_ns, longest_ns;
    _Atomic uint64_t counts[STALL_BUCKETS];
} stalls;

void stalls_add(stalls *stalls, uint64_t ns);
void stalls_note_longest(stalls *stalls, uint64_t ns); /* of a wait that is counted elsewhere */
