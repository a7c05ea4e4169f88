#include "parked.h"

#include "state/state.h"

/* glibc counts a condition's waiters above three bits of flags. */
unsigned parked_threads(tn_heap *c) {
    return __atomic_load_n(&c->world.released.__data.__wrefs, __ATOMIC_RELAXED) >> 3;
}

uint64_t longest_parked_ns(tn_heap *c) {
    return load_relaxed(&c->world.longest_parked_ns);
}
