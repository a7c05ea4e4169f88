/* Taking regions, relabelling them and freeing them. */
#pragma once

#include "heap/region_sets.h"

/* Aborts unless region.h draws an arrow from the region's state to this one. */
void region_transition(const heap *h, const region *r, region_state to);

/* Under the heap's lock. Takes the lowest free region, or returns NULL. Only a copy may use the reserve. */
region *region_take(heap *h, generation in, region_state as, bool for_copy);

/* Takes a run of regions and puts a filler of `size` bytes, not yet zeroed, `lead` bytes in. Returns it, or
 * 0. */
uintptr_t regions_take_large(heap *h, size_t size, size_t lead, generation in);

/* The free bytes that threads may take, or 0 if no run of regions has room for `size`. */
size_t regions_room(heap *h, size_t size);

/* For compaction, which chooses its own destinations. The region becomes old and SWEPT. */
void region_take_exactly(heap *h, region *r);

/* Both act on all of a large object, given its first region. The caller has made sure that no thread holds an
 * address in what it frees. */
void region_free(heap *h, region *r);
void region_promote(heap *h, region *r);

/* After a sweep. Objects of some sizes leave up to half of their regions unused; if that adds up to much, it
 * is given back, and counts as free. */
void regions_trim(heap *h, region_set swept);

void regions_set_reserve(heap *h, size_t bytes);

/* Between cycles. It takes whole regions within the span, and stops at what is in use. */
void regions_set_capacity(heap *h, size_t bytes);

/* Gives TRACED flags to every region of these generations that is born before the snapshot. */
void regions_enrol(heap *h, unsigned traced);

/* Each stops filling eden's region and begins an epoch, which it returns. The first makes the enrolled
 * regions the snapshot, so that what is put in them from now on is born marked. The last needs the heap's
 * lock. */
uint64_t regions_take_snapshot(heap *h);
uint64_t regions_begin_epoch(heap *h);
uint64_t regions_advance_epoch(heap *h);

/* After their sweep: these generations have no snapshot any more. */
void regions_drop_snapshot(heap *h, unsigned traced);

/* The parsable bytes of a small region, or the size of the large object that starts in it. */
static inline size_t region_live(const heap *h, const region *r) {
    return region_state_of(h, r) == STATE_LARGE ? object_size(h, large_object(h, r)) : load_relaxed(&r->live);
}

/* Of a small region. */
static inline size_t region_free_bytes(const heap *h, const region *r) {
    return region_charge(h, r) - load_relaxed(&r->live);
}

/* Whether the large object that starts in the region has no slots. */
static inline bool large_is_leaf(const heap *h, const region *r) {
    return shape_of(&h->types, header_of(large_object(h, r)))->kind == SHAPE_LEAF;
}

static inline unsigned age_sum(unsigned a, unsigned b) {
    return (unsigned)lesser(a + b, TN_AGES - 1);
}
