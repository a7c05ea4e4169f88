/* One cycle, from start to end. Only steps 2 and 7 stop the threads, and only to read their stacks.
 *
 *   1. Prepare     Enrol the regions to be traced; turn the old generation's DIRTY cards PENDING.
 *   2. PAUSE       Retire buffers, copy the stacks' words, turn the SATB barrier on. This is the snapshot.
 *   3. Mark        From those words, the pins, the roots and the cards, until a handshake brings no more.
 *   4. Decide      Clear weak references, save the guarded, settle weak roots. A handshake turns the barrier
 * off.
 *   5. Sweep       Free the regions in which nothing was marked. Take the census; ask the policy.
 *   6. Select      Promote dense regions in place, and choose the collection set. If it is empty, go to 11.
 *   7. PAUSE       Retire buffers, hold the objects that stacks point into, turn the load barrier on.
 *   8. Evacuate    Copy the set. A handshake waits out the threads' own copies.
 *   9. Update      Point roots and slots at the copies. A handshake turns the barrier off.
 *  10. Release     Free the set.
 *  11. Age         Make the young regions that are left one cycle older, and offer their gaps; plan.
 *
 * If a thread runs out of memory, the cycle degenerates: the world stops, and the same steps go on. */
#include "collector/cycle.h"

#include "base/fault.h"
#include "collector/observation/record.h"
#include "collector/pacing/control.h"
#include "collector/pacing/external.h"
#include "collector/pacing/planner.h"
#include "collector/reclaimer.h"
#include "collector/tenuring/demography.h"
#include "collector/tenuring/sampling.h"
#include "collector/tenuring/site_sampling.h"
#include "collector/tenuring/site_tenuring.h"
#include "collector/verification/burial.h"
#include "collector/verification/verifier.h"
#include "evacuation/selection.h"
#include "evacuation/update.h"
#include "heap/holes.h"
#include "heap/regions.h"
#include "marking/guardians.h"
#include "marking/weak.h"

static void degenerate(cycle *y) {
    if (y->collector->world.stopped)
        return;
    control_stop_world(y->collector);
    y->event.degenerated = true;
}

static bool degenerate_if_starved(void *context) {
    cycle *y = context;
    if (!y->collector->world.stopped && control_is_starved(y->collector))
        degenerate(y);
    return false;
}

static bool supervise_marking(void *context) {
    cycle *y = context;
    if (y->event.kind == CYCLE_YOUNG)
        planner_follow_marking(y->collector);
    return degenerate_if_starved(y);
}

static void reach(cycle *y, checkpoint where) {
    if (fault_checkpoint(where))
        degenerate(y);
    degenerate_if_starved(y);
}

static void take_snapshot(void *context) {
    cycle *y = context;
    tn_heap *c = y->collector;
    y->epoch = regions_begin_epoch(&c->heap);
    y->clock = load_relaxed(&c->heap.allocated);
    site_sampling_note_snapshot(y);
    fibers_take_snapshot(&c->fibers, &c->world);
    c->planner.threads = 0;
    FOR_EACH_THREAD (t, &c->world) {
        marking_note_stack(&c->marking, t);
        c->planner.threads++;
    }
}

void cycle_mark(cycle *y, unsigned collects, unsigned traces) {
    tn_heap *c = y->collector;
    verify_around_phase(c, "before marking");
    record_phase(y, PHASE_PREPARE);
    y->number = ++c->snapshots;
    site_tenuring_prepare(c);
    planner_begin_marking(y, traces);
    marking_prepare(&c->marking, collects, traces);
    roots_prepare(&c->roots);

    reach(y, AT_MARK_START);
    barriers marking = {.traced = (uint8_t)(c->world.barriers.traced | traces)};
    world_pause(&c->world, marking, thread_retire_buffers, take_snapshot, y);
    control_fit_workers(c);

    reach(y, AT_MARK);
    record_phase(y, PHASE_ROOTS);
    marking_scan_roots(&c->marking, &c->gang, &c->roots, &c->fibers);
    record_phase(y, PHASE_MARK);
    marking_complete(&c->marking.cycle, &c->gang, &c->world, supervise_marking, y);
    reach(y, AT_MARK_END);
}

typedef struct verdicts {
    const cycle *cycle;
    unsigned collects;
} verdicts;

static bool settle_weak_root(void *context, weak_root *w) {
    const verdicts *v = context;
    tn_heap *c = v->cycle->collector;
    bool dead = is_unmarked(&c->heap, w->object, v->collects);
    if (w->kind == WEAK_ROOT_CENSUS)
        return site_sampling_settle(v->cycle, w, dead, v->collects);
    if (w->kind != WEAK_ROOT_RECLAIM)
        return sampling_settle(c, w, dead, v->collects, v->cycle->clock);
    if (dead)
        reclaimer_add(c, w);
    return dead;
}

uint64_t cycle_finish_marking(cycle *y, trace *tr) {
    tn_heap *c = y->collector;
    bool collects_old = tr->collects & REGION_TRACED_OLD;
    record_phase(y, PHASE_SWEEP);
    weak_clear(tr);
    guardians_save(tr, &c->gang, &c->world, &c->evacuation.shadow);
    weak_roots_visit(&c->weak_roots, collects_old ? REGION_OLD : REGION_YOUNG, settle_weak_root,
                     &(verdicts){y, tr->collects});
    sampling_conclude(c);
    external_plan(c, tr->collects);

    if (collects_old) /* a thread that is past the handshake would not mark what it put in a hole */
        holes_withdraw(&c->heap);
    if (tr->collects & REGION_TRACED_YOUNG) /* closes the count of what was allocated during marking */
        regions_begin_epoch(&c->heap);
    barriers rest = {.traced = (uint8_t)(c->world.barriers.traced & ~tr->collects)};
    world_handshake(&c->world, rest, thread_retire_buffers, NULL);

    bury_unmarked(c, tr->collects);
    uint64_t marked = marking_sweep(tr);
    add_relaxed(&c->totals.marked, marked);
    verify_around_phase(c, "after marking");
    return marked;
}

static void hold_stack(void *context, tn_thread *t) {
    cycle *y = context;
    thread_retire_buffers(NULL, t);
    evacuation_hold_stack(&y->collector->evacuation, t);
}

/* A thread that adds the first fiber after this test will see that holds are being taken. */
static void hold_fibers(tn_heap *c) {
    if (!atomic_load(&c->fibers.used))
        return;
    world_handshake(&c->world, c->world.barriers, NULL, NULL);
    fibers_visit_listed(&c->fibers, evacuation_hold_word, &c->evacuation);
}

static void begin_to_space(void *context) {
    evacuation_begin(&((cycle *)context)->collector->evacuation);
}

static void absorb_copier(void *context, tn_thread *t) {
    evacuation_absorb(context, &t->copier);
}

static bool follow_copy(void *context, weak_root *w) {
    w->object = updated_object(context, w->object);
    return false;
}

static void copy_and_update(cycle *y) {
    tn_heap *c = y->collector;
    evacuation *e = &c->evacuation;
    y->evacuated_old = e->has_old;
    reach(y, AT_EVACUATE);
    gang_run(&c->gang, evacuation_slice, e, degenerate_if_starved, y);
    world_handshake(&c->world, c->world.barriers, absorb_copier, e);
    for (unsigned i = 0; i < c->gang.size; i++)
        evacuation_absorb(e, &c->gang.workers[i].copier);
    verify_around_phase(c, "after evacuation");
    bury_forwarded(c);

    reach(y, AT_UPDATE);
    record_phase(y, PHASE_UPDATE);
    update_begin(e, &c->roots);
    weak_roots_visit(&c->weak_roots, e->has_old ? REGION_OLD : REGION_YOUNG, follow_copy, &c->heap);
    gang_run(&c->gang, update_slice, e, degenerate_if_starved, y);
    reach(y, AT_RELEASE);
}

static void evacuate(cycle *y, const selection *chosen) {
    tn_heap *c = y->collector;
    evacuation *e = &c->evacuation;
    uint8_t traced = c->world.barriers.traced;
    e->promoted = c->demography.decision.promoted;
    e->traced = traced;
    regions_set_reserve(&c->heap, lesser(chosen->to_copy + c->heap.region_size, chosen->room));
    evacuation_open_set(e);
    hold_fibers(c);

    reach(y, AT_EVACUATE_START);
    record_phase(y, PHASE_EVACUATE);
    world_pause(&c->world, (barriers){.traced = traced, .forwarding = true}, hold_stack, begin_to_space, y);
    copy_and_update(y);
    /* A thread may have read a slot just before its update, and be looking at from-space until it answers. */
    world_handshake(&c->world, (barriers){.traced = traced}, NULL, NULL);
    evacuation_release(e);
    verify_around_phase(c, "after updating");
}

/* Regions born after the count was closed hold newborns, or copies whose headers have their age. */
static void age_regions(heap *h, uint64_t marking_epoch) {
    FOR_EACH_REGION (r, h)
        if (region_flags(h, r) & REGION_YOUNG && load_relaxed(&r->born) <= marking_epoch)
            r->age = (uint8_t)age_sum(r->age, 1);
}

void cycle_collect(cycle *y, bool starts_old) {
    tn_heap *c = y->collector;
    bool global = y->event.kind == CYCLE_GLOBAL;
    if (starts_old)
        record_begin(&c->old_cycle, c, CYCLE_OLD, y->event.cause);
    cycle_mark(y, global ? REGION_TRACED : REGION_TRACED_YOUNG,
               global || starts_old ? REGION_TRACED : REGION_TRACED_YOUNG);
    if (starts_old) {
        c->marking_old = true;
        c->old_cycle.clock = y->clock;
        c->old_cycle.number = y->number;
    }
    uint64_t marked = cycle_finish_marking(y, &c->marking.cycle);
    if (global)
        planner_old_marked(y, marked);

    reach(y, AT_SELECT);
    record_phase(y, PHASE_SELECT);
    census exact = demography_count(y);
    selection chosen = planner_selection(y);
    chosen.promoted = site_tenuring_usual(c);
    c->evacuation.total = (copier){0};
    select_regions(&c->evacuation, &chosen);
    if (c->evacuation.set.count)
        evacuate(y, &chosen);
    if (y->evacuated_old && !global)
        y->event.kind = CYCLE_MIXED;

    demography_conclude(y, &exact, &chosen);
    age_regions(&c->heap, y->epoch);
    add_relaxed(&c->totals.promoted_in_place, reuse_young_regions(&c->heap, &c->settings));
    record_phase(y, PHASE_COUNT);
    planner_learn(y, marked, &exact, &chosen);
}
