#include "marking/marking.h"

#include "heap/cards.h"
#include "heap/regions.h"
#include "marking/ambiguous.h"
#include "marking/ephemerons.h"
#include "marking/satb.h"
#include "marking/stacks.h"
#include "marking/termination.h"
#include "marking/tracer.h"
#include "marking/weak.h"

#include <string.h>

enum { SPARE_PACKETS = 32, HEAP_PER_PACKET_BYTE = 128 };

static void trace_init(trace *tr, marking *m) {
    tr->marking = m;
    packet_list_init(&tr->grey);
    for (size_t i = 0; i < DOUBTFUL_LISTS; i++)
        packet_list_init(&tr->doubtful[i]);
}

void marking_init(marking *m, heap *h, pin_table *pins, meta_arena *arena) {
    m->heap = h;
    m->pins = pins;
    lock_init(&m->noted_lock);
    packet_pool_init(&m->packets, arena, greater(heap_capacity(h) / HEAP_PER_PACKET_BYTE, 128 * KIB));
    lock_init(&m->guardian_lock);
    queue_init(&m->overwritten);
    trace_init(&m->cycle, m);
    trace_init(&m->old, m);
    m->old.collects = m->old.traces = REGION_TRACED_OLD;
}

void marking_destroy(marking *m) {
    packet *p;
    while ((p = packet_list_pop(&m->old.grey)) || (p = (packet *)queue_take(&m->overwritten)))
        packet_recycle(&m->packets, p);
    for (size_t i = 0; i < DOUBTFUL_LISTS; i++)
        while ((p = packet_list_pop(&m->old.doubtful[i])))
            packet_recycle(&m->packets, p);
    waiting_clear(&m->old.waiting, m->packets.arena);
    packet_pool_trim(&m->packets, 0);
}

void marking_prepare(marking *m, unsigned collects, unsigned traces) {
    m->cycle.collects = collects;
    m->cycle.traces = traces;
    store_relaxed(&m->word_count, 0);
    store_relaxed(&m->stacks_read, 0);
    store_relaxed(&m->cycle.bytes, 0);
    regions_enrol(m->heap, traces);
    cards_prepare(m->heap);
}

typedef struct root_scan {
    tracer tracer; /* first, so that the scan is its tracer */
    gang *gang;
} root_scan;

static void catch_up(void *context) {
    root_scan *scan = context;
    tracer_drain(&scan->tracer);
    gang_note_progress(scan->gang);
}

void marking_scan_roots(marking *m, gang *g, world *w, root_table *roots, fiber_table *fibers) {
    heap *h = m->heap;
    trace *tr = &m->cycle;
    cursor_reset(&tr->regions, load_relaxed(&h->high_water));
    root_scan scan;
    scan.gang = g;
    tracer_begin(&scan.tracer, tr);
    stacks_park(m, w, fibers, catch_up, &scan);
    roots_scan(roots, h, tr->traces & REGION_TRACED_OLD, tracer_visit_slot, catch_up, &scan);
    tracer_end(&scan.tracer);
}

bool marking_drain(trace *tr, gang *g, interruption *interrupted, void *context) {
    while (gang_run(g, tracer_slice, tr, interrupted, context)) {
        if (atomic_fetch_and(&tr->marking->overflowed, ~tr->collects) & tr->collects)
            tracer_rescan(tr);
        else if (!ephemerons_review(tr))
            return true;
    }
    return false;
}

static void answer_round(void *context, tn_thread *t) {
    stacks_read_if_grey(context, t);
    satb_flush(context, t);
}

/* If anything reachable is still unmarked when a round begins, a grey object or a grey thread leads to it;
 * and with the shared lists empty, that object is in some thread's packet. The handshake collects both. */
bool marking_complete(trace *tr, gang *g, world *w, interruption *interrupted, void *context) {
    for (unsigned rounds = 0; marking_drain(tr, g, interrupted, context); rounds++) {
        if (rounds && !load_relaxed(&tr->scans) && termination_try_close(tr))
            return true;
        store_relaxed(&tr->scans, 0);
        weak_before_round(tr->marking, w->handshakes + 1, rounds);
        termination_begin_round(tr);
        world_handshake(w, w->barriers, answer_round, tr->marking);
    }
    termination_reopen(tr);
    return false;
}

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
            keep_marked_objects(h, r, true);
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
        store_relaxed(&r->live, (uint32_t)live);
        if (state_in(flags) == STATE_EDEN)
            region_transition(h, r, STATE_SWEPT);
    }
    atomic_fetch_and(region_flags_at(h, r), (uint8_t)~REGION_TRACED);
    return reached;
}

uint64_t marking_sweep(trace *tr, uint64_t withdrawn_in) {
    heap *h = tr->marking->heap;
    uint64_t marked = 0;
    termination_reopen(tr);
    ambiguous_discard(tr->marking, tr->collects);
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r);
        if (state_in(flags) == STATE_OPEN && traced_flag_of(generation_in(flags)) & tr->collects &&
            load_relaxed(&r->born) < withdrawn_in)
            close_region(h, r);
        if (flags & tr->collects)
            marked += sweep_region(h, r);
    }
    regions_drop_snapshot(h, tr->collects);
    regions_trim(h);
    packet_pool_trim(&tr->marking->packets, SPARE_PACKETS);
    return marked;
}
