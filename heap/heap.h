/* The reserved range, its equal regions (region.h), and the side tables that describe them.
 *
 * A marking's snapshot is the regions that have its TRACED flag. What is allocated after the snapshot goes to
 * a region that was taken since, or is born marked in a free run of one that is traced (buffer.h). So TAMS
 * needs no pointer, and starting a marking has no work for each region.
 *
 * Invariant heap.counts: `used`, `old_used`, `large_used` and `released` are the sums over the regions, and
 * `used` is within the capacity.
 * Invariant bitmaps.idle: only a region that is traced or in the set has mark bits, and only one that lists
 * its objects has live bits. */
#pragma once

#include "base/invariant.h"
#include "heap/pool.h"
#include "heap/sites.h"

/* The unit in which memory is taken from the system: one huge page. */
#define GRANULE (2 * MIB)

/* A thread that faults on a huge page zeroes one of its own, and all but the first to finish throw theirs
 * away. So one thread touches it for all. */
typedef enum first_touch { TOUCHED, UNTOUCHED, TOUCHING } first_touch;

typedef struct granule {
    uint64_t idle_since; /* when a region of it was last freed */
    uint32_t regions_in_use;
    uint32_t resident;      /* bytes */
    _Atomic uint32_t touch; /* a first_touch, and a futex */
    bool paging;            /* commit_ahead is at work on it, without the lock */
    bool split;             /* a part of it was given back */
} granule;

enum { EXEMPT_GRANULES = 4, BLOCK_SHIFT = 12, RING_SIZE = 1 << TN_RING_BITS_ };

typedef struct heap {
    /* Constant. */
    uintptr_t base;
    size_t
        span; /* reserved bytes; twice the capacity if it can be, so that large objects find unbroken runs */
    unsigned region_shift;
    size_t region_size;
    bool poisons;
    _Atomic uint8_t *flags; /* a ring, by address: see flags_place. 0 where there is no region in use */
    size_t first_flags;     /* the place of the first region */
    region *regions;
    _Atomic uint64_t *sets; /* see region_sets.h */
    uintptr_t biased_cards;
    bitmap live, marks;
    bitmap noted;                    /* see marking/ambiguous.h */
    bitmap remembered;               /* see cards.h; the verifier borrows it for eden */
    _Atomic uint64_t *pins;          /* a byte for each word: see threads/pins.c */
    _Atomic uint16_t *block_offsets; /* for each 4K of eden: 1 + the offset of some object there, or 0 */
    struct reservation *tables;
    type_table types;

    /* Written under the lock. Any thread may read the atomics. */
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    _Atomic size_t capacity; /* bytes that may be in use; it changes only between cycles, like the next */
    _Atomic size_t resident; /* bytes that are never given back */
    size_t lowest_free;
    granule *granules;
    size_t lowest_uncommitted; /* every granule below this one has some memory */
    size_t granules_open;      /* and none from this one on has any */
    size_t split_count;
    uintptr_t small_from, small_to; /* a range without huge pages, which covers the granules that are split */
    granule *exempt[EXEMPT_GRANULES]; /* from that; a ring */
    size_t exemptions;
    region *eden; /* the one being filled, or NULL */
    pool pools[GENERATIONS];
    uint64_t epoch;            /* only the collector advances it, so the collector may read it unlocked */
    uint8_t enrolling;         /* the TRACED flags that a region taken now would get */
    _Atomic uint8_t snapshots; /* the TRACED flags of the markings that have taken theirs */
    _Atomic size_t high_water; /* in regions: none past it was ever taken */
    _Atomic size_t used, old_used, large_used;
    _Atomic size_t reserve; /* free, but only copies may take it */
    _Atomic size_t committed, released[GENERATIONS];
    _Atomic size_t passed_over; /* free memory that a large object passed over; the planner clears it */

    /* The planner's. */
    _Atomic size_t commit_goal;   /* past it, idle memory pays for what is newly committed */
    _Atomic size_t expected_peak; /* pages are faulted in ahead of the threads up to here */
    _Atomic size_t buffer_limit;
    _Atomic bool lends_old_runs; /* new objects fill them before any free region */

    /* Any thread changes these. */
    _Atomic int64_t
        reusable; /* free bytes in used regions that the plan counts on, less those since filled */
    _Atomic uint64_t allocated, pretenured; /* bytes that buffers have reported, and large objects */
    _Atomic uint64_t serials;               /* handed to threads, for hashes */
} heap;

/* False for NULL, for immediates, and for pointers into other memory. */
static inline bool heap_holds(const heap *h, uintptr_t reference) {
    return object_of(reference) - h->base < h->span && !(reference & 1);
}

/* A pointer holds a word of the heap if it is above this, by no more than the span. */
static inline uintptr_t heap_pointer_floor(const heap *h) {
    return h->base + WORD - 1;
}

/* Any address in the reserved range, or just past it. No other memory has one of these. */
static inline bool heap_contains(const heap *h, uintptr_t word) {
    return word - h->base < h->span + HEADER_SIZE;
}

static inline size_t region_index(const heap *h, uintptr_t address) {
    return (address - h->base) >> h->region_shift;
}

static inline size_t region_number(const heap *h, const region *r) {
    return (size_t)(r - h->regions);
}

static inline region *region_at(const heap *h, uintptr_t address) {
    return &h->regions[region_index(h, address)];
}

static inline uintptr_t region_start(const heap *h, const region *r) {
    return h->base + ((size_t)(r - h->regions) << h->region_shift);
}

static inline uintptr_t region_end(const heap *h, const region *r) {
    return region_start(h, r) + h->region_size;
}

/* Where a small region's objects must end. The word to spare keeps the reference to an object with an empty
 * body inside its own region. */
static inline uintptr_t region_limit(const heap *h, const region *r) {
    return region_end(h, r) - r->trimmed - WORD;
}

/* A region has 64 parts, so that one word can say which of them are worth a look. */
static inline size_t region_part_size(const heap *h) {
    return h->region_size / 64;
}

static inline uint64_t region_part_bit(const heap *h, uintptr_t address) {
    return (uint64_t)1 << (address >> (h->region_shift - 6)) % 64;
}

/* Of the lowest part among `parts`. */
static inline uintptr_t region_part_start(const heap *h, const region *r, uint64_t parts) {
    return region_start(h, r) + (size_t)__builtin_ctzll(parts) * region_part_size(h);
}

/* What it counts for against max_heap. */
static inline size_t region_charge(const heap *h, const region *r) {
    return h->region_size - r->trimmed;
}

/* The object of a region that is LARGE. */
static inline uintptr_t large_object(const heap *h, const region *r) {
    return region_start(h, r) + r->lead;
}

/* The inline barriers come to the same place by a multiplication, and need no test of the heap's bounds. */
static inline size_t flags_place(uintptr_t address, unsigned region_shift) {
    return (address >> region_shift) % RING_SIZE;
}

static inline _Atomic uint8_t *region_flags_at(const heap *h, const region *r) {
    return &h->flags[(h->first_flags + (size_t)(r - h->regions)) % RING_SIZE];
}

static inline unsigned region_flags(const heap *h, const region *r) {
    return atomic_load_explicit(region_flags_at(h, r), memory_order_acquire);
}

/* Relaxed: whoever holds an address in a region is already ordered after the region was taken. */
static inline unsigned flags_at(const heap *h, uintptr_t address) {
    return load_relaxed(&h->flags[flags_place(address, h->region_shift)]);
}

static inline region_state region_state_of(const heap *h, const region *r) {
    return state_in(region_flags(h, r));
}

/* The region with this address; or, within a large object, its first. */
static inline region *region_head(const heap *h, uintptr_t address) {
    region *r = region_at(h, address);
    return region_state_of(h, r) == STATE_TAIL ? r - r->extent : r;
}

static inline size_t object_size(const heap *h, uintptr_t object) {
    return size_from_header(&h->types, header_of(object));
}

static inline size_t heap_small_limit(const heap *h) {
    return h->region_size / 2;
}

static inline size_t heap_capacity(const heap *h) {
    return load_relaxed(&h->capacity);
}

static inline size_t heap_used(const heap *h) {
    return load_relaxed(&h->used);
}

static inline size_t heap_free(const heap *h) {
    return excess(heap_capacity(h), heap_used(h));
}

static inline size_t heap_free_runs(const heap *h, generation of) {
    return at_least_zero(load_relaxed(&h->pools[of].bytes));
}

/* Old regions, less the free runs in them. */
static inline size_t heap_old_used(const heap *h) {
    return excess(load_relaxed(&h->old_used), heap_free_runs(h, GENERATION_OLD));
}

static inline size_t heap_released(const heap *h, generation of) {
    return load_relaxed(&h->released[of]);
}

/* The regions in use, less the pages in them that were given back. */
static inline size_t heap_footprint(const heap *h) {
    return excess(heap_used(h), heap_released(h, GENERATION_YOUNG) + heap_released(h, GENERATION_OLD));
}

static inline size_t heap_reserve(const heap *h) {
    return load_relaxed(&h->reserve);
}

/* The measure by which cycles start and threads are paced. Every byte allocated adds to it, in a free region
 * or in a free run. Young runs are all reusable, whether or not they have memory. */
static inline size_t heap_occupied(const heap *h) {
    size_t taken = heap_used(h) + heap_reserve(h) - heap_released(h, GENERATION_OLD);
    return at_least_zero((int64_t)taken - load_relaxed(&h->reusable));
}

/* Regions that are taken meanwhile may or may not be seen. Only the collector frees them. */
#define FOR_EACH_REGION(r, h) \
    for (region *r = (h)->regions, *r##_end = (r) + load_relaxed(&(h)->high_water); (r) < r##_end; (r)++)
