/* Holes: the dead runs of old regions, down to a single object. Promotion fills them, so old garbage comes
 * back however thinly it is scattered, and nothing is copied for its sake.
 *
 * Nothing sweeps for them ahead of time. A finder walks one offered region after another by the live bitmap,
 * just in front of the copies, while the lines that it reads are those about to be written. A hole that is
 * too small for the object at hand waits in a bin, by size, for one that fits. */
#pragma once

#include "heap/gaps.h"

enum { HOLE_BINS = 64, HOLE_FINDERS = 16, HOLE_POOLS = 2 };

/* Its borrower's alone. While it has none, it is under the heap's lock. */
typedef struct hole_finder {
    _Alignas(CACHE_LINE) uintptr_t cursor; /* past an object of the region being walked, or 0 */
    uintptr_t limit, fetched;
    uint64_t stocked; /* a bit for each bin that is not empty */
    size_t filled;    /* bytes not yet taken off the heap's count */
    struct hole *bins[HOLE_BINS];
    bool borrowed; /* under the heap's lock */
} hole_finder;

/* Under the heap's lock. */
typedef struct hole_pool {
    hole_finder finders[HOLE_FINDERS];
    region_queue regions;
    bool open; /* from an offer until the next withdrawal */
} hole_pool;

static inline hole_pool *holes_for(const heap *h, space where) {
    return &h->holes[where == SPACE_IMMOVABLE];
}

/* Offers the holes of a swept old region, if they are worth a walk. */
void holes_offer(heap *h, region *r);

/* Takes every hole off offer. No finder may be borrowed. Buffers already cut from holes stay open until their
 * threads retire them. */
void holes_withdraw(heap *h);

/* Under the heap's lock. A finder that may have a hole of `size` bytes, or NULL. */
hole_finder *holes_borrow(hole_pool *pool, size_t size);
void holes_return(heap *h, hole_finder *f);

/* A whole hole of at least `size` bytes; or none, if the finder has run dry or has looked for long enough. */
stretch holes_find(hole_finder *f, const heap *h, size_t size);
void holes_put_back(hole_finder *f, uintptr_t start, uintptr_t end);

/* Under the heap's lock. Gives a finder that has run dry the next region, if there is one. */
bool holes_advance(const heap *h, hole_pool *pool, hole_finder *f);

/* Under the heap's lock, for a thread that has no finder: at least `least` bytes and at most `wanted`, or
 * none. What it leaves unused goes back the same way. */
stretch holes_take(heap *h, space where, size_t least, size_t wanted);
void holes_give_back(heap *h, space where, uintptr_t start, uintptr_t end);

/* The bytes in holes that an object of this size fits. It stops counting at `enough`. */
size_t holes_fitting(heap *h, space where, size_t size, size_t enough);
