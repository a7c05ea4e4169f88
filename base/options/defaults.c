#include "base/options/defaults.h"

#define DEFAULT_MIN_HEAP (256 * KIB)
#define LEAST_DEFAULT_MAX_HEAP (8 * MIB)
#define DEFAULT_MAX_HEAP_STEP (2 * MIB) /* whole huge pages */

enum { MOST_DEFAULT_WORKERS = 32 };

uint64_t options_least_max_heap(const options *given) {
    return given->max_heap ? given->max_heap : greater(given->min_heap, LEAST_DEFAULT_MAX_HEAP);
}

/* Half of each of the machine's limits is left to the rest of the process, unless the user knows better. */
options options_resolve(const options *given, const machine_limits *limits, uint64_t most_default) {
    options result = *given;
    if (!given->gc_threads)
        result.gc_threads = (unsigned)lesser(limits->cpus, MOST_DEFAULT_WORKERS);
    if (!given->min_heap)
        result.min_heap = DEFAULT_MIN_HEAP;
    if (!given->max_heap)
        result.max_heap =
            greater(options_least_max_heap(given),
                    align_down(lesser(limits->memory / 2, most_default), DEFAULT_MAX_HEAP_STEP));
    if (!given->soft_max_heap)
        result.soft_max_heap = lesser(result.max_heap, limits->soft_memory / (given->max_heap ? 1 : 2));
    return result;
}
