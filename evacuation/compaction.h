/* Sliding compaction of the whole heap, with the world stopped and every region swept. It needs no free
 * memory. Afterwards everything is old. */
#pragma once

#include "threads/gang.h"
#include "threads/roots.h"

/* In this order. Between updating and moving, the caller updates its own weak roots. */
void compaction_hold(void *context, uintptr_t word); /* the context is the heap */
void compaction_plan(heap *h);
void compaction_update(heap *h, gang *g, root_table *roots);
uintptr_t compaction_destination(const heap *h, uintptr_t object);
uint64_t compaction_move(heap *h); /* returns the bytes moved */
