/* Weak references: how a read races with the end of marking, and clearing. */
#pragma once

#include "marking/trace.h"

/* Whether the thread may have this target, read from a weak slot. */
bool weak_may_have_unmarked(marking *m, tn_thread *t, uintptr_t object);

static inline bool weak_may_have(marking *m, tn_thread *t, uintptr_t target) {
    return !is_unmarked(t->heap, object_of(target), t->barriers.traced) ||
           weak_may_have_unmarked(m, t, object_of(target));
}

/* Before the collector begins a round of ending, which that handshake will be. */
void weak_before_round(marking *m, uint64_t handshake, unsigned rounds_before);

/* Clears the weak references and ephemerons whose targets died. */
void weak_clear(trace *tr, gang *g);
