/* The time for which the program's calls were held up. */
#pragma once

#include "base/system.h"

/* Each thread adds its own, and any thread reads them. All zero is the initial state. */
typedef struct stalls {
    _Atomic uint64_t total_ns, longest_ns;
} stalls;

static inline void stalls_add(stalls *stalls, uint64_t ns) {
    add_relaxed(&stalls->total_ns, ns);
    for (uint64_t longest = load_relaxed(&stalls->longest_ns);
         ns > longest && !atomic_compare_exchange_weak(&stalls->longest_ns, &longest, ns);)
        continue;
}
