/* Sets of regions, a bit for each, so that no step of a young cycle looks at the regions that it does not
 * concern. A walk may meet a region that has since left the set, so it still tests the region's flags.
 *
 * Invariant region.sets: TAKEN holds exactly the regions in use, and YOUNG exactly the young ones. */
#pragma once

#include "heap/heap.h"

/* Each is a bit, so that one walk can cover several. */
typedef enum region_set {
    SET_TAKEN = 1, /* written under the heap's lock */
    SET_YOUNG = 2,
    SET_DIRTIED = 4, /* this and the next hold the old regions with cards to scan: see cards.h */
    SET_REMEMBERED = 8,
    SETS_FOR_YOUNG_CYCLE = SET_YOUNG | SET_DIRTIED | SET_REMEMBERED
} region_set;

enum { REGION_SETS = 4, SET_WORD_BITS = 64 };

static inline size_t region_set_words(size_t regions) {
    return align_up(regions, SET_WORD_BITS) / SET_WORD_BITS;
}

/* The sets' words for the same regions lie together. */
static inline _Atomic uint64_t *region_set_word(const heap *h, region_set set, size_t index) {
    return &h->sets[index / SET_WORD_BITS * REGION_SETS + (size_t)__builtin_ctz(set)];
}

static inline uint64_t region_set_bit(size_t index) {
    return (uint64_t)1 << index % SET_WORD_BITS;
}

static inline bool region_set_has(const heap *h, region_set set, size_t index) {
    return load_relaxed(region_set_word(h, set, index)) & region_set_bit(index);
}

/* Relaxed: the heap's lock or a handshake lies between a change and any walk that must see it. */
static inline void region_set_add(const heap *h, region_set set, size_t index) {
    if (!region_set_has(h, set, index)) /* keeps the line shared */
        atomic_fetch_or_explicit(region_set_word(h, set, index), region_set_bit(index), memory_order_relaxed);
}

static inline void region_set_remove(const heap *h, region_set set, size_t index) {
    atomic_fetch_and_explicit(region_set_word(h, set, index), ~region_set_bit(index), memory_order_relaxed);
}

/* The first index in [from, end) that is in any of the sets, or `end`. */
static inline size_t region_set_next(const heap *h, unsigned sets, size_t from, size_t end) {
    uint64_t wanted = -region_set_bit(from);
    for (from = align_down(from, SET_WORD_BITS); from < end; from += SET_WORD_BITS, wanted = UINT64_MAX) {
        uint64_t members = 0;
        for (unsigned rest = sets; rest; rest &= rest - 1)
            members |= load_relaxed(region_set_word(h, (region_set)(rest & -rest), from));
        if (members & wanted)
            return lesser(from + (size_t)__builtin_ctzll(members & wanted), end);
    }
    return end;
}

/* The regions that a marking of these generations must look at. */
static inline region_set region_set_traced_by(unsigned traced) {
    return traced & REGION_TRACED_OLD ? SET_TAKEN : SET_YOUNG;
}

static inline region *region_in_set_from(const heap *h, unsigned sets, const region *from,
                                         const region *end) {
    return h->regions + region_set_next(h, sets, (size_t)(from - h->regions), (size_t)(end - h->regions));
}

/* In order of address. Regions that join meanwhile may or may not be seen. */
#define FOR_EACH_REGION_IN(r, h, sets)                                    \
    for (region *r##_end = (h)->regions + load_relaxed(&(h)->high_water), \
                *r = region_in_set_from(h, sets, (h)->regions, r##_end);  \
         (r) < r##_end; (r) = region_in_set_from(h, sets, (r) + 1, r##_end))

/* Hands out the regions of some sets to any number of threads, each at most once. */
typedef struct region_cursor {
    _Atomic size_t next;
    size_t end;
    unsigned sets;
} region_cursor;

static inline void region_cursor_reset(region_cursor *cursor, const heap *h, unsigned sets) {
    store_relaxed(&cursor->next, 0);
    cursor->end = load_relaxed(&h->high_water);
    cursor->sets = sets;
}

/* NULL once there are none left. */
static inline region *region_cursor_claim(region_cursor *cursor, const heap *h) {
    for (size_t from = load_relaxed(&cursor->next); from < cursor->end;) {
        size_t index = region_set_next(h, cursor->sets, from, cursor->end);
        if (atomic_compare_exchange_weak_explicit(&cursor->next, &from, index + 1, memory_order_relaxed,
                                                  memory_order_relaxed))
            return index < cursor->end ? &h->regions[index] : NULL;
    }
    return NULL;
}
