#include "probes.h"

#include "collector/collector.h"

uint64_t fiber_stacks_read(const tn_heap *collector) {
    return collector->fibers.stacks_read;
}

uint64_t ephemerons_reviewed(const tn_heap *collector) {
    return collector->marking.cycle.ephemerons_reviewed + collector->marking.old.ephemerons_reviewed;
}

size_t metadata_bytes(const tn_heap *collector) {
    return load_relaxed(&collector->arena.bytes);
}
