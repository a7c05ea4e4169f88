/* One cycle, from start to end. No step stops the threads: each meets them one at a time, by handshakes.
 *
 *   1. Prepare     Enrol the regions to be traced; turn the old generation's DIRTY cards PENDING.
 *   2. Snapshot    A handshake turns the SATB barrier on, and makes each thread grey. From then on new
 *                  objects are born marked. At a second, each thread retires its buffers and notes its stack.
 *   3. Mark        From those words, the pins, the roots and the cards, until a handshake brings no more.
 *   4. Weak        Clear weak references, save the guarded, settle weak roots.
 *   5. Sweep       A handshake turns the barrier off. Free the regions in which nothing was marked.
 *   6. Select      Take the census, and ask the policy. Promote dense regions in place, and choose the
 *                  collection set. Age the other young regions. If the set is empty, go to 11.
 *   7. Hold        At a handshake, each thread holds what its stack points into, and turns on its load
 *                  barrier.
 *   8. Evacuate    Copy the set. A handshake waits out the threads' own copies, and retires their buffers.
 *   9. Update      Point roots and slots at the copies. A handshake turns the barrier off.
 *  10. Release     Free the set, and age the regions of it in which something stayed.
 *  11. Report      Tell tenuring and pacing what the cycle did.
 *
 * Invariant phase.barriers: each step finds the barriers on that the list gives it, and no others but an old
 * marking's.
 * Invariant phase.drained: once a trace is complete, it has no grey object left.
 *
 * The plan says which generations take part, and no step changes it. Tenuring and pacing hear of the cycle at
 * the points that lifetimes.h and planner.h list. The calls to verify and to bury do nothing without
 * verify=on.
 *
 * If a thread runs out of memory, the cycle degenerates: the world stops, and the same steps go on. */
#include "collector/cycle.h"

#include "base/fault.h"
#include "collector/stats.h"
#include "evacuation/selection.h"
#include "evacuation/update.h"
#include "heap/checks.h"
#include "heap/free_space.h"
#include "heap/regions.h"
#include "marking/guardians.h"
#include "marking/stacks.h"
#include "marking/sweep.h"
#include "marking/weak.h"

void cycle_begin(cycle *cycle, tn_heap *collector, const cycle_plan *plan) {
    *cycle = (struct cycle){.collector = collector, .plan = *plan};
    record_begin(&cycle->record, &collector->recorder, plan->kind, plan->cause);
    if (plan->starved && plan->kind != CYCLE_FULL)
        record_degeneration(&cycle->record);
}

void cycle_end(cycle *cycle) {
    tn_heap *collector = cycle->collector;
    CHECK_STRUCTURE((check_heap(&collector->heap), check_roots(&collector->roots)));
    record_end(&cycle->record);
    if (!collector->settings.log[0])
        return;
    cycle_event now = stats_describe(collector);
    if (cycle->plan.kind == CYCLE_YOUNG || cycle->plan.kind == CYCLE_GLOBAL) /* the others take no census */
        now.history = &collector->lifetimes.demography.history;
    record_log(&cycle->record, &now);
}

static void degenerate(cycle *cycle) {
    if (cycle->collector->world.stopped)
        return;
    control_stop_world(&cycle->collector->control);
    record_degeneration(&cycle->record);
}

static bool degenerate_if_starved(void *context) {
    cycle *cycle = context;
    if (!cycle->collector->world.stopped && control_is_starved(&cycle->collector->control))
        degenerate(cycle);
    return false;
}

static bool supervise_marking(void *context) {
    cycle *cycle = context;
    if (cycle->plan.kind == CYCLE_YOUNG)
        planner_during_marking(&cycle->collector->planner);
    return degenerate_if_starved(cycle);
}

static void reach(cycle *cycle, checkpoint where) {
    if (fault_checkpoint(where))
        degenerate(cycle);
    degenerate_if_starved(cycle);
}

/* `traced` are the flags of the cycle's own marking. */
static void check_phase(tn_heap *collector, unsigned traced, bool forwarding) {
    barriers on = collector->world.barriers;
    ASSERT(phase.barriers, on.traced == (traced | (collector->cycles.marking_old ? REGION_TRACED_OLD : 0)));
    ASSERT(phase.barriers, on.forwarding == forwarding && !on.before_snapshot);
    ASSERT(phase.barriers, on.traced == load_relaxed(&collector->heap.snapshots));
    CHECK_STRUCTURE(check_world(&collector->world));
}

/* Step 1. */
static void prepare(cycle *cycle) {
    tn_heap *collector = cycle->collector;
    check_phase(collector, 0, /*forwarding=*/false);
    verify_around_phase(&collector->verifier, "before marking");
    record_phase(&cycle->record, PHASE_PREPARE);
    cycle->start.number = ++collector->cycles.snapshots;
    lifetimes_before_marking(&collector->lifetimes);
    planner_before_marking(&collector->planner, &cycle->plan);
    marking_prepare(&collector->marking, plan_collects(&cycle->plan), plan_traces(&cycle->plan));
    roots_prepare(&collector->roots);
}

/* A scope's objects may be marked from here on, so it can no longer take them back. */
static void interrupt_scopes(void *context, tn_thread *t) {
    (void)context;
    thread_interrupt_scopes(t);
}

/* Step 2. Objects may be born marked only once every thread has its barrier on, or one without could hide a
 * pointer in an object that is never scanned. And they must be before any stack is read, or that thread's
 * would be missed. */
static void take_snapshot(cycle *cycle) {
    tn_heap *collector = cycle->collector;
    reach(cycle, AT_MARK_START);
    barriers marking = {.traced = (uint8_t)(collector->world.barriers.traced | plan_traces(&cycle->plan)),
                        .before_snapshot = true};
    world_handshake(&collector->world, marking, interrupt_scopes, /*context=*/NULL);
    fibers_take_snapshot(&collector->fibers);
    cycle->start.epoch = regions_take_snapshot(&collector->heap);

    reach(cycle, AT_SNAPSHOT);
    marking.before_snapshot = false;
    world_handshake(&collector->world, marking, stacks_read_at_snapshot, &collector->marking);
    cycle->start.clock = load_relaxed(&collector->heap.allocated);
    lifetimes_at_snapshot(&collector->lifetimes, &cycle->start);
    planner_at_snapshot(&collector->planner, load_relaxed(&collector->marking.stacks_read));
    control_fit_workers(&collector->control);
}

/* Step 3. */
static void mark(cycle *cycle) {
    tn_heap *collector = cycle->collector;
    check_phase(collector, plan_traces(&cycle->plan), /*forwarding=*/false);
    reach(cycle, AT_MARK);
    record_phase(&cycle->record, PHASE_ROOTS);
    marking_offer_roots(&collector->marking, &collector->gang, &collector->world, &collector->roots,
                        &collector->fibers);
    record_phase(&cycle->record, PHASE_MARK);
    marking_complete(&collector->marking.cycle, &collector->gang, &collector->world, supervise_marking,
                     cycle);
    roots_end_scan(&collector->roots);
    reach(cycle, AT_MARK_END);
}

void cycle_mark(cycle *cycle) {
    prepare(cycle);
    take_snapshot(cycle);
    mark(cycle);
}

static bool settle_weak_root(void *context, weak_root *w) {
    const cycle *cycle = context;
    tn_heap *collector = cycle->collector;
    bool dead = is_unmarked(&collector->heap, w->object, plan_collects(&cycle->plan));
    if (w->kind != WEAK_ROOT_RECLAIM)
        return lifetimes_settle_sample(&collector->lifetimes, &cycle->plan, &cycle->start, (sample *)w, dead);
    if (dead)
        reclaimer_add(&collector->reclaimer, w);
    return dead;
}

/* Step 4. */
static void process_weak(cycle *cycle, trace *tr) {
    tn_heap *collector = cycle->collector;
    ASSERT(phase.drained, !load_relaxed(&tr->grey.count));
    record_phase(&cycle->record, PHASE_SWEEP);
    weak_clear(tr, &collector->gang);
    size_t reached = load_relaxed(&tr->bytes);
    guardians_save(tr, &collector->gang, &collector->world, shadow_of(collector));
    lifetimes_before_settling(&collector->lifetimes);
    weak_roots_visit(&collector->weak_roots, tr->collects & REGION_TRACED_OLD ? REGION_OLD : REGION_YOUNG,
                     settle_weak_root, cycle);
    lifetimes_after_settling(&collector->lifetimes);
    planner_after_tracing(&collector->planner, tr->collects, load_relaxed(&tr->bytes) - reached);
}

/* Step 5. Returns the bytes marked. */
static uint64_t sweep(tn_heap *collector, trace *tr) {
    uint64_t epoch = free_space_withdraw(&collector->heap, tr->collects);
    barriers rest = {.traced = (uint8_t)(collector->world.barriers.traced & ~tr->collects)};
    world_retire_buffers(&collector->world, rest);

    bury_unmarked(&collector->burial, tr->collects);
    uint64_t marked = marking_sweep(tr, &collector->gang, epoch);
    add_relaxed(&collector->cycles.bytes.marked, marked);
    verify_around_phase(&collector->verifier, "after marking");
    return marked;
}

uint64_t cycle_finish_marking(cycle *cycle, trace *tr) {
    process_weak(cycle, tr);
    return sweep(cycle->collector, tr);
}

/* Step 6. It fills in the exact census, and leaves the set in the evacuation. */
static selection select_set(cycle *cycle, census *exact) {
    tn_heap *collector = cycle->collector;
    check_phase(collector, 0, /*forwarding=*/false);
    reach(cycle, AT_SELECT);
    record_phase(&cycle->record, PHASE_SELECT);
    promotion due = lifetimes_before_selection(&collector->lifetimes, &cycle->plan, &cycle->start, exact);
    add_relaxed(&collector->cycles.bytes.marked_young, census_total(exact) - exact->tams);
    selection chosen = planner_selection(&collector->planner, &cycle->plan);
    chosen.promoted = due.region_ages;
    chosen.fills_runs &= due.may_fill_runs;
    collector->evacuation.promoted = due.ages;
    collector->evacuation.total = (copier){0};
    select_regions(&collector->evacuation, &chosen);
    evacuation_open_set(&collector->evacuation);
    aging_begin(&collector->aging, chosen.promoted, cycle->start.epoch);
    return chosen;
}

/* A thread that adds the first fiber after this test will see that holds are being taken. */
static void hold_fibers(tn_heap *collector) {
    if (!atomic_load(&collector->fibers.used))
        return;
    world_await_safepoints(&collector->world);
    fibers_visit_listed(&collector->fibers, evacuation_hold_word, &collector->evacuation);
}

/* Step 7. */
static void hold_stacks(cycle *cycle, const selection *chosen) {
    tn_heap *collector = cycle->collector;
    evacuation *e = &collector->evacuation;
    regions_set_reserve(&collector->heap,
                        lesser(chosen->to_copy + collector->heap.region_size, chosen->room));
    hold_fibers(collector);

    reach(cycle, AT_EVACUATE_START);
    record_phase(&cycle->record, PHASE_EVACUATE);
    barriers moving = {.traced = collector->world.barriers.traced, .forwarding = true};
    world_handshake(&collector->world, moving, evacuation_hold_stack, e);
    reach(cycle, AT_HOLD);
    evacuation_begin(e);
    if (e->has_old)
        record_old_evacuation(&cycle->record);
}

/* Updating reads every object that was allocated before the last stack was read. */
static void finish_copying(void *context, tn_thread *t) {
    thread_retire_buffers(t);
    evacuation_absorb(context, &t->copier);
}

/* Step 8. */
static void evacuate(cycle *cycle) {
    tn_heap *collector = cycle->collector;
    evacuation *e = &collector->evacuation;
    check_phase(collector, 0, /*forwarding=*/true);
    reach(cycle, AT_EVACUATE);
    gang_run(&collector->gang, evacuation_slice, e, degenerate_if_starved, cycle);
    world_handshake(&collector->world, collector->world.barriers, finish_copying, e);
    for (unsigned i = 0; i < collector->gang.size; i++)
        evacuation_absorb(e, &collector->gang.workers[i].copier);
    verify_around_phase(&collector->verifier, "after evacuation");
    bury_forwarded(&collector->burial);
}

static bool follow_copy(void *context, weak_root *w) {
    w->object = updated_object(context, w->object);
    return false;
}

/* Step 9. */
static void update(cycle *cycle) {
    tn_heap *collector = cycle->collector;
    evacuation *e = &collector->evacuation;
    reach(cycle, AT_UPDATE);
    record_phase(&cycle->record, PHASE_UPDATE);
    update_begin(e, &collector->roots);
    weak_roots_visit(&collector->weak_roots, e->has_old ? REGION_OLD : REGION_YOUNG, follow_copy,
                     &collector->heap);
    gang_run(&collector->gang, update_slice, e, degenerate_if_starved, cycle);
    roots_end_scan(&collector->roots);
    reach(cycle, AT_RELEASE);
    /* A thread may have read a slot just before its update, and be looking at from-space until it answers. */
    world_switch_barriers(&collector->world, (barriers){.traced = collector->world.barriers.traced});
}

/* Step 10. */
static void release(tn_heap *collector) {
    check_phase(collector, 0, /*forwarding=*/false);
    evacuation_release(&collector->evacuation);
    aging_finish(&collector->aging, &collector->evacuation.set);
    verify_around_phase(&collector->verifier, "after updating");
}

static void count_moved(byte_totals *totals, const copier *copied, const selection *chosen) {
    for (unsigned age = 0; age < TN_AGES; age++) {
        add_relaxed(&totals->promoted, copied->promoted[age]);
        add_relaxed(&totals->promoted_in_place, chosen->promoted_in_place[age]);
    }
    add_relaxed(&totals->copied, copied->bytes);
}

/* Step 11. The planner learns from the whole cycle, and sets the next trigger. */
static void report(cycle *cycle, uint64_t marked, const census *exact, const selection *chosen) {
    tn_heap *collector = cycle->collector;
    const copier *copied = &collector->evacuation.total;
    size_t promoted = lifetimes_after_evacuation(&collector->lifetimes, &cycle->start, exact, copied, chosen);
    count_moved(&collector->cycles.bytes, copied, chosen);
    add_relaxed(&collector->cycles.bytes.promoted_in_place, collector->aging.promoted_bytes);
    record_phase(&cycle->record, PHASE_COUNT);
    cycle_outcome outcome = {.clock = cycle->start.clock,
                             .marked = marked,
                             .exact = exact,
                             .promoted = promoted,
                             .copy_demand = chosen->demand,
                             .passed_over = atomic_exchange(&collector->heap.passed_over, 0),
                             .copied = copied};
    planner_after_cycle(&collector->planner, &cycle->plan, &cycle->record, &outcome);
}

void cycle_collect(cycle *cycle) {
    tn_heap *collector = cycle->collector;
    cycle_state *cycles = &collector->cycles;
    if (cycle->plan.starts_old)
        cycle_begin(&cycles->old, collector, &(cycle_plan){.kind = CYCLE_OLD, .cause = cycle->plan.cause});

    cycle_mark(cycle);            /* 1 to 3 */
    if (cycle->plan.starts_old) { /* the old cycle goes on from the same snapshot */
        cycles->old.start = cycle->start;
        cycles->marking_old = true;
    }
    uint64_t marked = cycle_finish_marking(cycle, &collector->marking.cycle); /* 4 and 5 */
    if (cycle->plan.kind == CYCLE_GLOBAL)
        planner_after_old_marking(&collector->planner, &cycle->plan, &cycle->record, marked);

    census exact;
    selection chosen = select_set(cycle, &exact); /* 6 */
    if (collector->evacuation.set.count) {
        hold_stacks(cycle, &chosen); /* 7 */
        evacuate(cycle);             /* 8 */
        update(cycle);               /* 9 */
        release(collector);          /* 10 */
    }
    report(cycle, marked, &exact, &chosen); /* 11 */
}
