/* Finding free runs: the dead space between listed objects, down to the room for one.
 *
 * Nothing sweeps for them ahead of time. A sweeper walks a region by its live bitmap, just in front of the
 * allocations, while the lines that it reads are those about to be written. A run that is too small for the
 * object at hand waits in a free list, by size, for one that fits.
 *
 * Invariant sweeper.runs: a run in a free list lies in an OPEN region, has the size of that list, and holds
 * no listed object. */
#pragma once

#include "heap/heap.h"

/* A whole run of at least `size` bytes; or none, once it has run dry or has passed over `patience` others. */
heap_run sweeper_find(sweeper *s, const heap *h, size_t size, size_t patience);

/* Puts a run in its free list, unless it is too small to hold a link. */
void sweeper_put(sweeper *s, heap_run free);

/* Moves all the runs that `from` has in its lists. */
void sweeper_take_lists(sweeper *to, sweeper *from);

/* The next run of the region being swept, which may be empty. */
heap_run sweeper_step(sweeper *s, const heap *h);

/* The bytes of its listed runs that objects of this size could fill. It stops counting at `enough`. */
size_t sweeper_room(const sweeper *s, size_t size, size_t enough);

void check_sweeper(const sweeper *s, const heap *h);
