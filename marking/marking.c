#include "marking/marking.h"

#include "heap/cards.h"
#include "heap/regions.h"
#include "marking/ephemerons.h"
#include "marking/satb.h"
#include "marking/slice.h"
#include "marking/stacks.h"
#include "marking/termination.h"
#include "marking/tracer.h"
#include "marking/weak.h"

enum { HEAP_PER_PACKET_BYTE = 128 };

static void trace_init(trace *tr, marking *m) {
    tr->marking = m;
    packet_list_init(&tr->grey, &m->packets);
    for (size_t i = 0; i < DOUBTFUL_LISTS; i++)
        packet_list_init(&tr->doubtful[i], &m->packets);
}

void marking_init(marking *m, heap *h, pin_table *pins, meta_arena *arena) {
    m->heap = h;
    m->pins = pins;
    lock_init(&m->noted_lock);
    packet_pool_init(&m->packets, arena, greater(heap_capacity(h) / HEAP_PER_PACKET_BYTE, 128 * KIB));
    lock_init(&m->guardian_lock);
    packet_list_init(&m->overwritten, &m->packets);
    trace_init(&m->cycle, m);
    trace_init(&m->old, m);
    m->old.collects = m->old.traces = REGION_TRACED_OLD;
}

void marking_destroy(marking *m) {
    packet *p;
    while ((p = packet_list_pop(&m->old.grey)) || (p = packet_list_pop(&m->overwritten)))
        packet_recycle(&m->packets, p);
    for (size_t i = 0; i < DOUBTFUL_LISTS; i++)
        while ((p = packet_list_pop(&m->old.doubtful[i])))
            packet_recycle(&m->packets, p);
    waiting_clear(&m->old.waiting, m->packets.arena);
    packet_pool_destroy(&m->packets);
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

static void note_progress(void *context) {
    gang_note_progress(context);
}

void marking_offer_roots(marking *m, gang *g, world *w, root_table *roots, fiber_table *fibers) {
    trace *tr = &m->cycle;
    bool whole = tr->traces & REGION_TRACED_OLD;
    stacks_park(m, w, fibers, note_progress, g);
    region_cursor_reset(&tr->regions, m->heap, whole ? SET_TAKEN : SETS_FOR_YOUNG_CYCLE);
    roots_begin_scan(tr->roots = roots, whole);
}

bool marking_drain(trace *tr, gang *g, interruption *interrupted, void *context) {
    tr->tracers = (unsigned)greater(gang_width(g), 2); /* a thread may assist */
    while (gang_run(g, marking_slice, tr, interrupted, context)) {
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
