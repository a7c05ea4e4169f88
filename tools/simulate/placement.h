/* Where each object of a trace is allocated: this much is the same for every simulated collector. */
#pragma once

#include "formats/advice.h"
#include "tools/trace/trace.h"

typedef enum space { SPACE_YOUNG, SPACE_OLD, SPACE_IMMORTAL, SPACE_LARGE, SPACES } space;

typedef struct placement {
    const trace *recorded;
    lifetime *advised;   /* for each site */
    uint64_t large_size; /* from which objects without pointers go to the large-object area; 0: none do */
    uint64_t bytes[SPACES], dying[SPACES];
    uint64_t large_peak; /* the size that the large-object area needs */
} placement;

/* `advice_path` may be empty. Free `out` even on failure. */
bool placement_decide(placement *out, const trace *recorded, uint64_t large_size, const char *advice_path,
                      tn_error *error);
void placement_free(placement *placed);

static inline space space_of(const placement *placed, const trace_object *object) {
    static const space by_advice[LIFETIMES] = {SPACE_YOUNG, SPACE_OLD, SPACE_IMMORTAL};
    if (placed->large_size && object->size >= placed->large_size && !object->pointers)
        return SPACE_LARGE;
    return by_advice[placed->advised[object->site]];
}
