#include "parked.h"

#include "collector/collector.h"

/* glibc counts a condition's waiters above three bits of flags. */
unsigned parked_threads(tn_heap *collector) {
    return __atomic_load_n(&collector->world.released.__data.__wrefs, __ATOMIC_RELAXED) >> 3;
}

uint64_t longest_parked_ns(tn_heap *collector) {
    return load_relaxed(&collector->world.longest_parked_ns);
}
