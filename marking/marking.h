/* The steps of a marking, as a cycle takes them. trace.h has the protocol. */
#pragma once

#include "marking/trace.h"
#include "threads/fibers.h"

void marking_init(marking *m, heap *h, pin_table *pins, meta_arena *arena);
void marking_destroy(marking *m);

/* Before any thread runs its barrier. `traces` includes `collects`; if it has more, this is a bootstrap. */
void marking_prepare(marking *m, unsigned collects, unsigned traces);

/* Once every stack has been read: parks those that sleep, and leaves the stacks' words, the root slots, the
 * pins and the cards to the slices. */
void marking_offer_roots(marking *m, gang *g, world *w, root_table *roots, fiber_table *fibers);

/* Marks until no grey object is left but in the threads' packets. Returns false if it was put off. */
bool marking_drain(trace *tr, gang *g, interruption *interrupted, void *context);

/* Marks until nothing reachable is left, and returns true; from then on the trace's weak references are
 * decided. Returns false if it was put off, and may be called again. */
bool marking_complete(trace *tr, gang *g, world *w, interruption *interrupted, void *context);
