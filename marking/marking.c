#include "marking/marking.h"

#include "heap/cards.h"
#include "heap/regions.h"
#include "marking/ephemerons.h"
#include "marking/satb.h"
#include "marking/termination.h"
#include "marking/tracer.h"

#include <string.h>

enum { SPARE_PACKETS = 32, LEAST_WORDS = 1024, HEAP_PER_PACKET_BYTE = 128 };

static void trace_init(trace *tr, marking *m) {
    tr->marking = m;
    packet_list_init(&tr->grey);
    for (size_t i = 0; i < DOUBTFUL_LISTS; i++)
        packet_list_init(&tr->doubtful[i]);
}

void marking_init(marking *m, heap *h, meta_arena *arena) {
    m->heap = h;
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
    meta_free(m->packets.arena, m->words, m->word_capacity * sizeof *m->words);
}

static bool make_room_for_words(marking *m, size_t count) {
    uintptr_t *words =
        meta_grow(m->packets.arena, m->words, &m->word_capacity, greater(count, 1), sizeof *words);
    m->words = words ? words : m->words;
    return words;
}

void marking_prepare(marking *m, unsigned collects, unsigned traces) {
    m->cycle.collects = collects;
    m->cycle.traces = traces;
    m->word_count = 0;
    store_relaxed(&m->cycle.bytes, 0);
    make_room_for_words(m, LEAST_WORDS);
    regions_enrol(m->heap, traces);
    cards_prepare(m->heap);
}

/* With no memory to put the words off, a longer pause is the lesser evil. The barrier's way needs no tracer,
 * for which a small stack has no room. */
__attribute__((cold, noinline)) static void mark_stack_now(marking *m, tn_thread *t) {
    for (size_t i = 0; i < t->stack.count; i++) {
        uintptr_t object = object_held_by(m->heap, t->stack.words[i], m->cycle.traces, NULL);
        if (object)
            satb_shade(m, t, object);
    }
    satb_flush(m, t);
}

void marking_note_stack(marking *m, tn_thread *t) {
    const thread_stack *stack = &t->stack;
    if (make_room_for_words(m, m->word_count + stack->count)) {
        if (stack->count)
            memcpy(m->words + m->word_count, stack->words, stack->count * sizeof *m->words);
        m->word_count += stack->count;
        return;
    }
    mark_stack_now(m, t);
}

typedef struct root_scan {
    tracer tracer; /* first, so that the scan is its tracer */
    gang *gang;
    tracer old;
} root_scan;

static void catch_up(void *context) {
    root_scan *scan = context;
    tracer_drain(&scan->tracer);
    gang_note_progress(scan->gang);
}

/* The object is about to be pinned. If only a stale word leads to it, an old marking that began earlier would
 * take it for dead. */
static void visit_held_by_fiber(void *context, slot *place) {
    root_scan *scan = context;
    tracer_visit_slot(&scan->tracer, place);
    if (!(scan->tracer.traces & REGION_TRACED_OLD))
        tracer_visit_slot(&scan->old, place);
}

void marking_scan_roots(marking *m, gang *g, root_table *roots, fiber_table *fibers) {
    heap *h = m->heap;
    trace *tr = &m->cycle;
    cursor_reset(&tr->words, (m->word_count + WORDS_PER_BATCH - 1) / WORDS_PER_BATCH);
    cursor_reset(&tr->regions, load_relaxed(&h->high_water));
    root_scan scan;
    scan.gang = g;
    tracer_begin(&scan.tracer, tr);
    roots_scan(roots, h, tr->traces & REGION_TRACED_OLD, tracer_visit_slot, catch_up, &scan);
    if (fibers->due) {
        tracer_begin(&scan.old, &m->old);
        fibers_park(fibers, visit_held_by_fiber, catch_up, &scan);
        tracer_end(&scan.old);
    }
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

/* If anything in the snapshot is still unmarked when a handshake begins, a grey object leads to it; and with
 * the shared lists empty, that one is in some thread's packet, which the handshake collects. So a handshake
 * that brings nothing to scan proves that marking is complete. */
bool marking_complete(trace *tr, gang *g, world *w, interruption *interrupted, void *context) {
    if (!marking_drain(tr, g, interrupted, context))
        return false;
    do {
        store_relaxed(&tr->scans, 0);
        termination_begin_round(tr);
        world_handshake(w, w->barriers, satb_flush, tr->marking);
        if (!marking_drain(tr, g, interrupted, context))
            return false;
    } while (load_relaxed(&tr->scans) || !termination_try_close(tr));
    return true;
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
