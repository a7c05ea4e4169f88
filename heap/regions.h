/* Taking regions, relabelling them and freeing them. */
#pragma once

#include "heap/heap.h"

/* Under the heap's lock. Takes the lowest free region, or returns NULL. Only a copy may use the reserve. */
region *region_take(heap *h, space where, bool for_copy);

/* Takes a run of regions and puts a filler of `size` bytes, not yet zeroed, `lead` bytes in. Returns it, or
 * 0. */
uintptr_t regions_take_large(heap *h, size_t size, size_t lead, space where);

/* The free bytes that threads may take, or 0 if no run of them has room for `size`. */
size_t regions_room(heap *h, size_t size);

/* For compaction, which chooses its own destinations. */
void region_take_exactly(heap *h, region *r);

/* Both act on all of a large object, given its first region. The caller has made sure that no thread holds an
 * address in what it frees. */
void region_free(heap *h, region *r);
void region_promote(heap *h, region *r);

/* After a sweep. Objects of some sizes leave up to half of their regions unused; if that adds up to much, it
 * is given back, and counts as free. */
void regions_trim(heap *h);

void regions_set_reserve(heap *h, size_t bytes);

/* The epoch of a region whose gaps are on offer: it is born again when eden takes it. */
#define UNBORN UINT64_MAX

/* Gives TRACED flags to every region of these generations that is born before the next epoch. */
void regions_enrol(heap *h, unsigned traced);

/* Stops filling eden's and the survivors' regions, and the old ones too if they are being enrolled. Regions
 * taken from now on are born in the epoch returned. */
uint64_t regions_begin_epoch(heap *h);

static inline void region_forget_marked(region *r) {
    for (unsigned age = 0; age < TN_AGES; age++)
        store_relaxed(&r->marked[age], 0);
}

static inline size_t region_marked(const region *r) {
    size_t bytes = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        bytes += load_relaxed(&r->marked[age]);
    return bytes;
}

/* The parsable bytes of a small region, or the size of the large object that starts in it. */
static inline size_t region_live(const heap *h, const region *r) {
    return region_flags(h, r) & REGION_LARGE ? object_size(h, large_object(h, r)) : load_relaxed(&r->live);
}

/* Has an object that is held in place by a pin, or by a stack when that was last seen. */
static inline bool region_is_pinned(const region *r) {
    return load_relaxed(&r->stack_words) || load_relaxed(&r->pins);
}

/* Whether the large object that starts in the region has no slots. */
static inline bool large_is_leaf(const heap *h, const region *r) {
    return shape_of(&h->types, header_of(large_object(h, r)))->kind == SHAPE_LEAF;
}

static inline unsigned age_sum(unsigned a, unsigned b) {
    return (unsigned)lesser(a + b, TN_AGES - 1);
}
