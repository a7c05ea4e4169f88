/* The check functions of one region and its side tables. Each aborts with the name of a broken invariant. */
#pragma once

#include "heap/heap.h"

/* For a region that is FREE, under the heap's lock; or for any other, on the collector's thread. */
void check_region(const heap *h, const region *r);
void check_bitmaps(const heap *h, const region *r);
void check_cards(const heap *h, const region *r);
