/* Gaps: the dead space of young regions whose survivors stayed where they were, most often because a pin or a
 * stack held them. Eden takes such a region before a free one, and allocates between the survivors.
 *
 * A region must be wholly in a marking's snapshot or wholly newer. So while a region is on offer, no marking
 * traces it: its survivors count as roots. Each cycle leaves on offer only what it may need as its runway. */
#pragma once

#include "heap/heap.h"

typedef struct stretch {
    uintptr_t start;
    size_t size;
} stretch;

/* Offers a swept young region, and returns true; unless too little of it is in gaps that are worth filling.
 */
bool gaps_offer(heap *h, region *r);

/* Before a cycle enrols its regions: takes all but the first `kept` bytes off offer. Returns the bytes. */
size_t gaps_withdraw(heap *h, size_t kept);

/* Under the heap's lock. Takes a region with a gap of `least` bytes, as raw eden; or returns NULL. */
region *gaps_take(heap *h, size_t least);

/* Under the heap's lock. Cuts at least `least` bytes and at most `wanted` from the top of a region so taken,
 * with both ends aligned; or nothing, if it has no such gap left. */
stretch gaps_cut(const heap *h, region *r, size_t least, size_t wanted, size_t alignment);

/* The bytes on offer in regions where an object of this size fits. */
size_t gaps_fitting(heap *h, size_t size);

/* Whether the survivors in this region are roots to the marking of the young generation that is under way. */
static inline bool gaps_hide_survivors(const heap *h, const region *r) {
    return r->recycled && (region_flags(h, r) & (REGION_YOUNG | REGION_TRACED)) == REGION_YOUNG;
}
