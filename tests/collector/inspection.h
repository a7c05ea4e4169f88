/* What the statistics do not say of a running heap. */
#pragma once

#include <pthread.h>
#include <tenure.h>

bool is_old(const tn_thread *t, const void *object);

/* The regions in use, less the pages in them that were given back. */
size_t footprint(const tn_thread *t);

pthread_mutex_t *lock_of_types(const tn_thread *t);

/* How many regions a young cycle that began now would look at. */
size_t regions_for_young_cycle(const tn_thread *t);

/* How many threads had their stacks read at the latest snapshot. */
size_t stacks_read(const tn_heap *collector);

typedef struct extent {
    uint64_t start, end; /* of an object with its header */
} extent;

/* If these were all the small objects: the bytes of max_heap in free runs that `size` bytes fit. It asks
 * neither the bitmaps nor the pools. */
size_t room_around(const tn_thread *t, extent *objects, size_t count, size_t size);

typedef struct sampled_totals {
    double allocated, objects, in_use, freed;
    size_t stacks;
} sampled_totals;

/* The sampler's estimates for the stacks that begin with these functions. */
sampled_totals sampled_in(tn_heap *collector, const char *context);
