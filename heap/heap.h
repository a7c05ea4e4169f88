/* The reserved range, its equal regions, and the side tables that describe them.
 *
 *                    carve                 first marking              promotion
 *        free  ---------------->  young raw  ----------->  young  ------------------>  old
 *          ^                                                 |                          |
 *          +------------- found dead, or evacuated ----------+--------------------------+
 *
 * A raw region is eden: up to its top, fillers close its gaps, so it can be walked by object sizes.
 * Everywhere else in a small region, the `live` bitmap has a bit at each object that the last marking found
 * or that came later. These are the parsable objects: only their slots are known to be valid, and nothing
 * reads the dead ones between. That dead space is reused where it lies: by eden in a young region (gaps.h),
 * and by whatever is old in an old one (holes.h).
 *
 * TAMS is always a region's bottom or its top. The pause that starts marking closes the regions being filled,
 * so a region is either wholly in the snapshot (it has a TRACED flag) or wholly newer, and the pause has no
 * work for each region. */
#pragma once

#include "heap/sites.h"

enum region_flag {
    REGION_YOUNG = TN_YOUNG_,
    REGION_OLD = 2,
    REGION_TRACED_YOUNG = 4,
    REGION_TRACED_OLD = 8,
    REGION_IN_SET = TN_MOVING_, /* in the collection set */
    REGION_RAW = 32,
    REGION_LARGE = 64, /* a large object starts here */
    REGION_TAIL = 128, /* and goes on here */
    REGION_TRACED = REGION_TRACED_YOUNG | REGION_TRACED_OLD
};

/* Whoever takes a region fills this in before publishing its flags. Afterwards the plain fields belong to the
 * collector's thread; others read them only within a phase that leaves them alone. Any thread that marks may
 * write `marked`, `stack_words` and `overflowed`, and any that retires a buffer adds to `live`. */
typedef struct region {
    _Alignas(
        CACHE_LINE) _Atomic uint32_t marked[TN_AGES]; /* bytes that the latest marking found, by header age */
    _Atomic uint32_t top;                             /* bytes handed out; under the heap's lock */
    _Atomic uint32_t live;                            /* bytes of parsable objects, outside open buffers */
    _Atomic uint32_t pins;                            /* words pinned here; any thread, see threads/pins.c */
    _Atomic uint32_t copiers;                         /* see evacuation/copy.c */
    _Atomic uint32_t stack_words; /* that pointed here when it was last traced, or in the set */
    _Atomic bool overflowed;      /* holds marked objects that no worklist had room for */
    _Atomic bool holding;         /* is in the collection set, but some of its objects must stay */
    uint8_t age;
    uint8_t judged_age; /* of its objects taken together, by the option region_age; during selection */
    uint8_t space;
    uint8_t lead;          /* the padding that aligns a large object */
    bool swept;            /* marked, and neither allocated in nor offered since: `live` bounds its data */
    bool witness;          /* kept young past the threshold, as evidence */
    bool recycled;         /* its gaps were offered to eden since it was last marked */
    bool needs_zeroing;    /* a large object's region was soiled when taken */
    uint32_t due;          /* its bytes that are to be promoted; during selection */
    uint32_t extent;       /* LARGE: the regions spanned. TAIL: the distance back to the first */
    uint32_t trimmed;      /* bytes at its end that were given back, and do not count as used */
    _Atomic uint64_t born; /* the epoch in which it was taken */

    /* Under the heap's lock. */
    bool soiled;       /* has been used since its memory was last zero */
    bool passed_over;  /* its gaps have stayed on offer through a marking */
    uint32_t resident; /* bytes from its start that are committed */
    uint32_t gap_bytes, widest_gap;
    struct region *next_offered;
} region;

/* The unit in which memory is taken from the system: one huge page. */
#define GRANULE (2 * MIB)

typedef struct granule {
    uint64_t idle_since; /* when a region of it was last freed */
    uint32_t regions_in_use;
    uint32_t resident; /* bytes */
    bool paging;       /* commit_ahead is at work on it, without the lock */
    bool split;        /* a part of it was given back */
} granule;

/* Regions whose dead space is on offer, oldest first. */
typedef struct region_queue {
    region *first, *last;
} region_queue;

enum { BLOCK_SHIFT = 12, RING_SIZE = 1 << TN_RING_BITS_ };

typedef struct heap {
    /* Constant. */
    uintptr_t base;
    size_t span; /* reserved bytes; up to twice the capacity, so that large objects find unbroken runs */
    unsigned region_shift;
    size_t region_size;
    size_t capacity; /* bytes that may be in use at once */
    size_t resident; /* bytes that are never given back */
    bool poisons;
    _Atomic uint8_t *flags; /* a ring, by address: see flags_place. 0 where there is no region in use */
    size_t first_flags;     /* the place of the first region */
    region *regions;
    uintptr_t biased_cards;
    bitmap live, marks; /* `marks` is clear wherever neither marking nor evacuation is under way */
    bitmap pinned;      /* see threads/pins.c */
    bitmap remembered;  /* see cards.h; the verifier borrows it for raw regions */
    _Atomic uint16_t
        *block_offsets; /* for each 4K of a raw region: 1 + the offset of some object there, or 0 */
    struct reservation *tables;
    type_table types;

    /* Written under the lock, except for `hole_bytes` and the last four. Any thread may read the atomics. */
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    uint64_t *taken; /* a bit for each region */
    size_t lowest_free;
    granule *granules;
    size_t lowest_uncommitted; /* every granule below this one has some memory */
    size_t granules_open;      /* and none from this one on has any */
    size_t split_count;
    uintptr_t small_from, small_to; /* a range without huge pages, which covers the granules that are split */
    region *filling[SPACE_COUNT];
    region *filling_wide; /* eden too, for what is too large for the gaps of the one above */
    region_queue gappy;
    struct hole_pool *holes;   /* for what may move, and for what may not */
    uint64_t epoch;            /* only the collector advances it, so the collector may read it unlocked */
    uint8_t enrolling;         /* the TRACED flags that a region taken now would get */
    _Atomic size_t high_water; /* in regions: none past it was ever taken */
    _Atomic size_t used, old_used, reserve; /* the reserve is free, but only copies may take it */
    _Atomic size_t committed, gap_bytes, hole_bytes;
    _Atomic size_t goal;         /* the planner's: past it, idle memory pays for what is newly committed */
    _Atomic size_t buffer_limit; /* the planner's */

    _Atomic uint64_t allocated, pretenured; /* bytes in retired buffers and large objects */
    _Atomic uint64_t serials;               /* handed to threads, for hashes */
    _Atomic uint64_t blackened;             /* bytes born marked */
} heap;

/* False for NULL, for immediates, and for pointers into other memory. */
static inline bool heap_holds(const heap *h, uintptr_t reference) {
    return object_of(reference) - h->base < h->span && !(reference & 1);
}

/* Any address in the reserved range, or just past it. No other memory has one of these. */
static inline bool heap_contains(const heap *h, uintptr_t word) {
    return word - h->base < h->span + HEADER_SIZE;
}

static inline size_t region_index(const heap *h, uintptr_t address) {
    return (address - h->base) >> h->region_shift;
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

static inline void region_set_flags(const heap *h, const region *r, unsigned flags) {
    atomic_fetch_or(region_flags_at(h, r), (uint8_t)flags);
}

static inline void region_clear_flags(const heap *h, const region *r, unsigned flags) {
    atomic_fetch_and(region_flags_at(h, r), (uint8_t)~flags);
}

static inline size_t object_size(const heap *h, uintptr_t object) {
    return size_from_header(&h->types, header_of(object));
}

static inline size_t heap_small_limit(const heap *h) {
    return h->region_size / 2;
}

static inline size_t heap_capacity(const heap *h) {
    return h->capacity;
}

static inline size_t heap_used(const heap *h) {
    return load_relaxed(&h->used);
}

static inline size_t heap_free(const heap *h) {
    return heap_capacity(h) - heap_used(h);
}

/* Old regions, less the holes in them that are on offer. */
static inline size_t heap_old_used(const heap *h) {
    return excess(load_relaxed(&h->old_used), load_relaxed(&h->hole_bytes));
}

static inline size_t heap_reserve(const heap *h) {
    return load_relaxed(&h->reserve);
}

/* What eden cannot have. This is the measure by which cycles start and threads are paced. */
static inline size_t heap_occupied(const heap *h) {
    return excess(heap_used(h) + heap_reserve(h), load_relaxed(&h->gap_bytes));
}

static inline void region_queue_add(region_queue *q, region *r) {
    r->next_offered = NULL;
    *(q->first ? &q->last->next_offered : &q->first) = r;
    q->last = r;
}

/* Regions that are taken meanwhile may or may not be seen. Only the collector frees them. */
#define FOR_EACH_REGION(r, h) \
    for (region *r = (h)->regions, *r##_end = (r) + load_relaxed(&(h)->high_water); (r) < r##_end; (r)++)
