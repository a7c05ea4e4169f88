#include "probes.h"

#include "state/state.h"

uint64_t fiber_stacks_read(const tn_heap *c) {
    return c->fibers.stacks_read;
}

uint64_t ephemerons_reviewed(const tn_heap *c) {
    return c->marking.cycle.ephemerons_reviewed + c->marking.old.ephemerons_reviewed;
}

size_t metadata_bytes(const tn_heap *c) {
    return load_relaxed(&c->arena.bytes);
}
