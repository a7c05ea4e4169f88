/* The life of the collection set: chosen after marking, copied out, updated, and freed. */
#pragma once

#include "evacuation/set.h"
#include "threads/gang.h"

bool evacuation_init(evacuation *e, heap *h);
void evacuation_destroy(evacuation *e);

void region_list_sort(region_list *list);

/* Puts the regions that were listed in the set, and holds what is pinned there. */
void evacuation_open_set(evacuation *e);

/* Whether the thread must hold what it takes out of its stack's reach. One whose load barrier is on has only
 * objects that are held already. And until this one's is, nothing is copied. */
static inline bool evacuation_wants_holds(const evacuation *e, const tn_thread *t) {
    return atomic_load(&e->taking_holds) && !t->barriers.forwarding;
}

/* After a thread has pinned `word`, and before its next safepoint. */
void evacuation_hold_pin(evacuation *e, const tn_thread *t, uintptr_t word);

/* The context of these two is the evacuation. The second is done as each thread turns its load barrier on. */
void evacuation_hold_word(void *context, uintptr_t word);
void evacuation_hold_stack(void *context, tn_thread *t);

/* Once every thread has: lets copying begin. */
void evacuation_begin(evacuation *e);

size_t evacuation_slice(slice_call call); /* the job is the evacuation */

/* Retires a copier's buffers and adds up its counts. */
void evacuation_absorb(evacuation *e, copier *c);

/* Once no thread can reach from-space: frees the set, but for the regions in which something stayed, which
 * are all that it then lists. */
void evacuation_release(evacuation *e);
