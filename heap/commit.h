/* Which of the reserved range is backed by memory. The range stays one mapping throughout. */
#pragma once

#include "heap/heap.h"

/* Makes the first `h->resident` bytes resident. */
void commit_minimum(heap *h);

/* Under the heap's lock, as a region comes into use and goes out of it. */
void commit_region(heap *h, region *r);
void commit_release_region(heap *h, const region *r);

/* Under the heap's lock: gives back free memory at once while more than the capacity is committed. */
void commit_trim(heap *h);

/* Gives back what has been free since `since`, down to the minimum. Returns the bytes. */
size_t commit_release_idle(heap *h, uint64_t since);
