/* Taking regions, relabelling them and freeing them. */
#pragma once

#include "heap/heap.h"

/* Under the heap's lock. Takes the lowest free region, or returns NULL. Only a copy may use the reserve. */
region *region_take(heap *h, space where, bool for_copy);

/* Takes a run of regions and puts a filler of `size` bytes there, not yet zeroed. Returns it, or 0. */
uintptr_t regions_take_large(heap *h, size_t size, space where);
bool regions_fit_large(heap *h, size_t size);

/* For compaction, which chooses its own destinations. */
void region_take_exactly(heap *h, region *r);

/* Both act on all of a large object, given its first region. The caller has made sure that no thread holds an
 * address in what it frees. */
void region_free(heap *h, region *r);
void region_promote(heap *h, region *r);

void regions_set_reserve(heap *h, size_t bytes);

/* Gives TRACED flags to every region of these generations, and to those taken until the next epoch. */
void regions_enrol(heap *h, unsigned traced);

/* Stops filling eden's and the survivors' regions, and the old ones too if they are being enrolled. Regions
 * taken from now on are born in the epoch returned. */
uint64_t regions_begin_epoch(heap *h);

static inline size_t region_marked(const region *r) {
    size_t bytes = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        bytes += load_relaxed(&r->marked[age]);
    return bytes;
}

/* The trusted bytes of a small region, or the size of the large object that starts in it. */
static inline size_t region_live(const heap *h, const region *r) {
    return region_flags(h, r) & REGION_LARGE ? object_size(h, region_start(h, r)) : load_relaxed(&r->live);
}

/* Held in place by a pin, or by a stack in this cycle. */
static inline bool region_is_pinned(const region *r, uint64_t cycle) {
    return r->held_in == cycle || load_relaxed(&r->pins);
}

/* Whether the large object that starts in the region has no slots. */
static inline bool large_is_leaf(const heap *h, const region *r) {
    return shape_of(&h->types, header_of(region_start(h, r)))->kind == SHAPE_LEAF;
}

static inline unsigned age_sum(unsigned a, unsigned b) {
    return (unsigned)lesser(a + b, TN_AGES - 1);
}
