#include "base/stalls.h"

const uint64_t stall_bounds_ns[STALL_BUCKETS] = {10 * MICROSECOND,   100 * MICROSECOND,
                                                 250 * MICROSECOND,  500 * MICROSECOND,
                                                 MILLISECOND,        2500 * MICROSECOND,
                                                 5 * MILLISECOND,    10 * MILLISECOND,
                                                 25 * MILLISECOND,   50 * MILLISECOND,
                                                 100 * MILLISECOND,  250 * MILLISECOND,
                                                 1000 * MILLISECOND, NEVER};

void stalls_note_longest(stalls *stalls, uint64_t ns) {
    for (uint64_t longest = load_relaxed(&stalls->longest_ns);
         ns > longest && !atomic_compare_exchange_weak(&stalls->longest_ns, &longest, ns);)
        continue;
}

void stalls_add(stalls *stalls, uint64_t ns) {
    unsigned bucket = 0;
    while (ns > stall_bounds_ns[bucket])
        bucket++;
    add_relaxed(&stalls->counts[bucket], 1);
    add_relaxed(&stalls->total_ns, ns);
    stalls_note_longest(stalls, ns);
}
