/* What the rest of the slow paths need of scopes. */
#pragma once

#include "threads/thread.h"

static inline bool scope_owns(const tn_thread *t, uintptr_t address) {
    return address - t->local.start < t->local.end - t->local.start;
}

/* `word`, which points into the thread's local buffer, is being put at `place`; or, if that is 0, somewhere
 * beyond every scope. */
void scope_note_escape(tn_thread *t, uintptr_t word, uintptr_t place);

static inline void scope_check_escape(tn_thread *t, uintptr_t word, uintptr_t place) {
    if (RARELY(scope_owns(t, word_held_by(word))))
        scope_note_escape(t, word, place);
}

/* Before a switch of stacks: the open scopes end dirty. */
void scope_end_all(tn_thread *t);

/* Tries to make `size` bytes fit in the local buffer. If it cannot, the open scopes may be interrupted. */
bool scope_make_room(tn_thread *t, size_t size);

/* For an allocation inside a scope, on a bucket that has escaped: whether it is now to be local again. */
bool scope_pardons(tn_thread *t, tn_type *type, unsigned bucket, site *s);
