#include "marking/sweep.h"

#include "heap/cards.h"
#include "heap/regions.h"
#include "marking/ambiguous.h"
#include "marking/termination.h"

#include <string.h>

enum { SPARE_PACKETS = 32, REGIONS_PER_SLICE = 32 };

/* A black run has all its mark bits set, so among listed objects only those that were live stay so. */
static void keep_marked_objects(const heap *h, const region *r, bool listed) {
    uint64_t *live = (uint64_t *)bitmap_word(h->live, region_start(h, r));
    uint64_t *marks = (uint64_t *)bitmap_word(h->marks, region_start(h, r));
    size_t size = bitmap_size(h->region_size);
    if (listed)
        for (size_t i = 0; i < size / sizeof *live; i++)
            live[i] &= marks[i];
    else
        memcpy(live, marks, size);
    memset(marks, 0, size);
}

/* Its top becomes what was filled, as in eden, so that the rest does not count as garbage. */
static void close_region(const heap *h, region *r) {
    store_relaxed(&r->top, load_relaxed(&r->live));
    region_transition(h, r, STATE_SWEPT);
}

/* Returns the bytes that the trace reached. */
static size_t sweep_region(heap *h, region *r) {
    unsigned flags = region_flags(h, r);
    size_t reached = region_marked(r), live = reached + load_relaxed(&r->black);
    if (!live) {
        if (state_in(flags) == STATE_SWEPT) /* a run may have been opened black, and never used */
            keep_marked_objects(h, r, /*listed=*/true);
        region_free(h, r);
        return 0;
    }
    if (state_in(flags) == STATE_LARGE) {
        bitmap_clear_owned(h->marks, large_object(h, r));
        reached = region_live(h, r);
    } else {
        ASSERT(region.listed, live <= load_relaxed(&r->live));
        keep_marked_objects(h, r, state_in(flags) == STATE_SWEPT);
        if (flags & REGION_OLD && live != load_relaxed(&r->live))
            cards_discard_refinement(h, r);
        r->is_emptying = flags & REGION_OLD && region_live(h, r) - live > region_free_bytes(h, r);
        store_relaxed(&r->live, (uint32_t)live);
        if (state_in(flags) == STATE_EDEN)
            region_transition(h, r, STATE_SWEPT);
    }
    atomic_fetch_and(region_flags_at(h, r), (uint8_t)~REGION_TRACED);
    return reached;
}

typedef struct sweep {
    heap *heap;
    unsigned collects;
    uint64_t withdrawn_in;
    region_cursor regions;
    _Atomic uint64_t marked;
} sweep;

/* A large object's tails may be freed and taken again before they are claimed. Such a region is born too late
 * to be closed, and is not traced. */
static size_t sweep_slice(slice_call call) {
    sweep *s = call.job;
    heap *h = s->heap;
    size_t count = 0, marked = 0;
    for (region *r; count < REGIONS_PER_SLICE && (r = region_cursor_claim(&s->regions, h)); count++) {
        unsigned flags = region_flags(h, r);
        if (state_in(flags) == STATE_OPEN && traced_flag_of(generation_in(flags)) & s->collects &&
            load_relaxed(&r->born) < s->withdrawn_in)
            close_region(h, r);
        if (flags & s->collects)
            marked += sweep_region(h, r);
    }
    add_relaxed(&s->marked, marked);
    return count * bitmap_size(h->region_size) / 2;
}

uint64_t marking_sweep(trace *tr, gang *g, uint64_t withdrawn_in) {
    heap *h = tr->marking->heap;
    termination_reopen(tr);
    ambiguous_discard(tr->marking, tr->collects);
    sweep job = {.heap = h, .collects = tr->collects, .withdrawn_in = withdrawn_in};
    region_cursor_reset(&job.regions, h, region_set_traced_by(tr->collects));
    gang_finish(g, sweep_slice, &job);
    regions_drop_snapshot(h, tr->collects);
    regions_trim(h, region_set_traced_by(tr->collects));
    packet_pool_trim(&tr->marking->packets, SPARE_PACKETS);
    return load_relaxed(&job.marked);
}
