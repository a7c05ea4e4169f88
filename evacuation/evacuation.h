/* The life of the collection set: chosen after marking, copied out, updated, and freed. */
#pragma once

#include "evacuation/set.h"

bool evacuation_init(evacuation *e, heap *h);
void evacuation_destroy(evacuation *e);

void region_list_sort(region_list *list);

/* Puts the regions that were listed in the set, and holds what is pinned there. The pause must follow. */
void evacuation_open_set(evacuation *e);

/* After a thread has pinned `word`, and before its next safepoint. */
void evacuation_hold_pin(evacuation *e, uintptr_t word);

/* For a word of a stack, while holds are being taken. The context is the evacuation. */
void evacuation_hold_word(void *context, uintptr_t word);

/* In the pause: the first for each thread, and then the second. */
void evacuation_hold_stack(evacuation *e, const tn_thread *t);
void evacuation_begin(evacuation *e);

size_t evacuation_slice(void *context, copier *c); /* the context is the evacuation */

/* Retires a copier's buffers and adds up its counts. */
void evacuation_absorb(evacuation *e, copier *c);

/* Once no thread can reach from-space: frees the set, but for the regions in which something stayed, which
 * are all that it then lists. */
void evacuation_release(evacuation *e);
