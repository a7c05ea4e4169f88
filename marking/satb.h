/* The threads' side of marking: keeping alive what they are about to hide from the trace. */
#pragma once

#include "marking/trace.h"

/* The object is in a region that the thread's barrier traces. */
void satb_shade(marking *m, tn_thread *t, uintptr_t object);

static inline void satb_keep(marking *m, tn_thread *t, uintptr_t value) {
    if (heap_holds(t->heap, value) && is_unmarked(t->heap, object_of(value), t->barriers.traced))
        satb_shade(m, t, object_of(value));
}

/* Hands over the thread's packet. A thread_action, whose context is the marking. */
void satb_flush(void *context, tn_thread *t);
