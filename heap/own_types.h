/* The library's own objects. A tn_weak is a single slot. */
#pragma once

#include "heap/types.h"

/* Both slots are written once, and cleared together. */
typedef struct ephemeron {
    TN_REF(void) key, value;
} ephemeron;

/* The record of one tn_guard. Only its guardian leads to it, so it is met only if the guardian is alive. The
 * slots are written under the heap's guardian lock. */
typedef struct guard {
    TN_REF(void) object;
    TN_REF(tn_guardian) guardian;
    TN_REF(struct guard) previous, next, next_saved;
    bool saved; /* and so holds its object; set by the collector's thread, between the gang's jobs */
} guard;

struct tn_guardian {
    TN_REF(guard) guards; /* all that have not been taken */
    TN_REF(guard) saved;  /* those of them that are ready to be */
};

static inline uintptr_t slot_value(const void *place) {
    return atomic_load_explicit((const slot *)place, memory_order_acquire);
}

/* For an object of SHAPE_WEAK or later. */
static inline bool first_slot_is_weak(const shape *s, uintptr_t object) {
    return s->kind != SHAPE_GUARD || !((const guard *)reference_to(object))->saved;
}
