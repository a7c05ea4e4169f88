/* During a leg, each byte that a thread allocates is its own debt. What it owes past its allowance, it
 * settles in the first of these ways that is open:
 *
 *     1. It takes credit, which is the work that the collector's own threads have done.
 *     2. It does a slice of the work itself.
 *     3. If the debt is within its slack, or the collector is waiting for a late thread, it carries the debt.
 *     4. It waits for one of the above.
 *
 * It gives this no more time than its bytes allow, and the end of the leg cancels what is left. The amounts
 * come from policies/pacing.h.
 *
 * In a crowd, most threads are only waiting for a processor. If each took its share of every runway, all that
 * it made there would outlive the cycle, since it would not run long enough to drop any. So a thread there
 * sleeps even while answers are pending, and is then queued: until its turn comes between two cycles, each
 * step costs as much as an allocation ever may. */
#include "collector/pacing/pacer.h"

#include "threads/attachment.h"

#include <math.h>

#define NAP (25 * MICROSECOND)
#define LONGEST_LONE_NAP MILLISECOND
#define CARRIED_STEP (16 * KIB) /* before a thread that found nothing to do looks again */
#define QUEUED_STEP (4 * KIB)
#define CREDIT_BATCH (64.0 * KIB) /* of allocation, so that the shared count is seldom written */

/* The steps between slices grow with the heap, and so does the stop that comes of giving up. */
#define PRESUMED_STUCK (100 * MILLISECOND)
#define PATIENCE_PER_MIB (500 * MICROSECOND)

enum {
    MOST_NAP_FACTOR = 4,     /* with it, any crowd wakes at most 10,000 times a second between them */
    CYCLES_TO_MAKE_ROOM = 3, /* the one under way may have begun too early, and the next may be young */
    CONCURRENT_ATTEMPTS = 8  /* for a thread that finds others have taken the room that it waited for */
};

void pacer_init(pacer *pacer, const heap *heap, const world *world, const weak_root_table *weak_roots,
                gang *gang, control *control, stalls *stalls) {
    *pacer = (struct pacer){.heap = heap,
                            .world = world,
                            .weak_roots = weak_roots,
                            .gang = gang,
                            .control = control,
                            .stalls = stalls};
}

void pacer_restart_after_fork(pacer *pacer) {
    store_relaxed(&pacer->waiters, 0);
}

static void publish(pacer *pacer, leg_kind kind, uint64_t from, uint64_t to, double work) {
    shared_leg *leg = &pacer->legs[kind];
    store_relaxed(&leg->from, from);
    store_relaxed(&leg->to, to);
    store_relaxed(&leg->work, (uint64_t)work);
    store_relaxed(&leg->work_before, NEVER);
}

static void begin(pacer *pacer, leg_kind kind) {
    store_relaxed(&pacer->legs[kind].work_before, load_relaxed(&pacer->gang->work));
    store_relaxed(&pacer->gang->credit, 0);
}

void pacer_plan(pacer *pacer, const pacing_plan *plan, double ns_per_work, double slowness,
                size_t external_kept) {
    size_t occupied = heap_occupied(pacer->heap);
    /* A full heap must not collect again before anything is allocated. */
    size_t trigger = greater(plan->cycle.from, occupied + pacer->heap->region_size);
    publish(pacer, LEG_OLD_MARKING, occupied, trigger, plan->old_marking.work);
    publish(pacer, LEG_CYCLE, trigger, plan->cycle.to, plan->cycle.work);
    publish(pacer, LEG_EXTERNAL, external_kept + plan->external_room / 2, external_kept + plan->external_room,
            plan->cycle.work);
    begin(pacer, LEG_OLD_MARKING);
    store_relaxed(&pacer->ns_per_work, ns_per_work);
    store_relaxed(&pacer->slowness, slowness);
    store_relaxed(&pacer->threshold, plan->old_marking.work > 0 ? occupied : trigger);
}

/* A cycle that was asked for begins before the trigger. */
void pacer_begin_cycle(pacer *pacer) {
    size_t from = lesser(load_relaxed(&pacer->legs[LEG_CYCLE].from), heap_occupied(pacer->heap));
    store_relaxed(&pacer->legs[LEG_CYCLE].from, from);
    begin(pacer, LEG_CYCLE);
    begin(pacer, LEG_EXTERNAL);
    store_relaxed(&pacer->threshold, from);
}

void pacer_end_cycle(pacer *pacer) {
    add_relaxed(&pacer->cycles_ended, 1);
    gang_note_progress(pacer->gang);
}

static void want_cycle(pacer *pacer) {
    if (!control_cycle_is_wanted(pacer->control))
        gang_note_progress(pacer->gang); /* the collector has not stood still until now */
    control_want_cycle(pacer->control);
}

static bool seems_stuck(const pacer *pacer) {
    return excess(now_ns(), load_relaxed(&pacer->gang->worked_at)) >
           PRESUMED_STUCK + heap_used(pacer->heap) / MIB * PATIENCE_PER_MIB;
}

/* A thread hears each finding once, so that it can drop some data and try again. */
static bool is_refused(const pacer *pacer, tn_thread *t) {
    uint64_t refusal = load_relaxed(&pacer->refusal);
    if (!refusal || refusal == t->pacing.refusal)
        return false;
    t->pacing.refusal = refusal;
    add_relaxed(&pacer->control->refusals, 1);
    return true;
}

/* A time for which a thread is held up. All of its CPU time meanwhile is the collector's, not just that in
 * slices: near max_heap, looking for work and napping take a tenth of it. */
typedef struct stall {
    uint64_t since, cpu_ns; /* 0 before it begins */
} stall;

static stall stall_begin(void) {
    return (stall){now_ns(), thread_cpu_ns()};
}

static void stall_count_cpu(pacer *pacer, stall *s) {
    uint64_t before = s->cpu_ns;
    s->cpu_ns = thread_cpu_ns();
    add_relaxed(&pacer->gang->cpu_ns, s->cpu_ns - before);
}

static void stall_end(pacer *pacer, stall *s) {
    stall_count_cpu(pacer, s);
    stalls_add(pacer->stalls, now_ns() - s->since);
}

/* Returns the work done. The thread may first have to put on the barriers that go with the job. */
static size_t assist(pacer *pacer, tn_thread *t) {
    if (safepoint_is_wanted(t))
        safepoint(t);
    thread_unload_buffer(t);
    return gang_assist(pacer->gang, t);
}

/* The more threads wait, the longer each does, or they would leave the collector no processor, and together
 * still outrun it. A long wait wakes seldom too. Returns one thread's share of the time. */
static double nap(pacer *pacer, tn_thread *t, uint64_t waited) {
    uint64_t started = now_ns(), crowd = add_relaxed(&pacer->waiters, 1) + 1;
    uint64_t factor = lesser(greater(crowd / pacer->control->processors, 1), MOST_NAP_FACTOR);
    uint64_t length = greater(NAP * crowd * factor, lesser(waited / 8, LONGEST_LONE_NAP));
    bool blocks =
        length > NAP; /* that reads the whole stack, so a handshake had better wait for one short nap */
    store_relaxed(&t->lacks, LACKS_MEMORY);
    if (blocks)
        attachment_begin_wait();
    thread_sleep(length);
    if (blocks)
        attachment_end_wait();
    store_relaxed(&t->lacks, LACKS_NOTHING);
    thread_unload_buffer(t);
    subtract_relaxed(&pacer->waiters, 1);
    return (double)(now_ns() - started) / (double)crowd;
}

static double take_credit(gang *g, double wanted) {
    int64_t taken = (int64_t)fmin(ceil(wanted), (double)load_relaxed(&g->credit));
    if (taken <= 0)
        return 0;
    subtract_relaxed(&g->credit, taken);
    return (double)taken;
}

/* `coming` is what the thread is about to add to the leg's measure. */
static pacing_terms terms_of(const pacer *pacer, leg_kind kind, size_t coming) {
    const shared_leg *shared = &pacer->legs[kind];
    pacing_leg leg = {load_relaxed(&shared->from), load_relaxed(&shared->to),
                      (double)load_relaxed(&shared->work), .is_estimate = kind != LEG_OLD_MARKING};
    size_t position =
        kind == LEG_EXTERNAL ? load_relaxed(&pacer->weak_roots->weight) : heap_occupied(pacer->heap) + coming;
    if (position < leg.from && leg.is_estimate) /* the cycle has already freed enough */
        return (pacing_terms){0};
    uint64_t done = excess(load_relaxed(&pacer->gang->work), load_relaxed(&shared->work_before));
    return pacing_terms_at(&leg, position, (double)done, load_relaxed(&pacer->ns_per_work),
                           pacer_threads(pacer));
}

static uint64_t serial_of(const pacer *pacer, leg_kind kind) {
    return (load_relaxed(&pacer->cycles_ended) + 1) * LEGS + kind;
}

/* Whether the threads that have yet to answer are only queued behind the others. A fair scheduler runs one
 * that has had its turn only after the rest have had theirs, however often they yield, unless they sleep. */
static bool is_crowded(const pacer *pacer) {
    return world_is_crowd(pacer->world, pacer_threads(pacer)) && !world_has_late_thread(pacer->world) &&
           !seems_stuck(pacer);
}

/* One step of the list above, from 2 on. False if the debt is to be carried. */
static bool help_or_wait(pacer *pacer, tn_thread *t, pacing_account *account, const pacing_terms *terms,
                         uint64_t since) {
    double work = (double)assist(pacer, t);
    if (work > 0) {
        pacing_pay(account, terms, work, work * load_relaxed(&pacer->ns_per_work));
        return true;
    }
    if (!pacing_should_wait(account, terms))
        return false;
    if (world_answers_pending(pacer->world) && !is_crowded(pacer)) {
        add_relaxed(&pacer->waiters, 1);
        safepoint_make_way(t);
        subtract_relaxed(&pacer->waiters, 1);
        return false;
    }
    t->pacing.is_queued = is_crowded(pacer);
    pacing_pay(account, terms, 0, nap(pacer, t, now_ns() - since) / load_relaxed(&pacer->slowness));
    return !seems_stuck(pacer);
}

/* Returns whether the thread was held up. */
static bool settle(pacer *pacer, tn_thread *t, thread_debt *debt, leg_kind kind, size_t bytes) {
    if (debt->serial != serial_of(pacer, kind)) {
        *debt = (thread_debt){.serial = serial_of(pacer, kind)};
        if (kind == LEG_CYCLE)
            add_relaxed(&pacer->stacks, excess(t->stack.high, (uintptr_t)__builtin_frame_address(0)));
    }
    pacing_account *account = &debt->account;
    pacing_charge(account, bytes);
    stall held = {0};
    for (bool goes_on = true; goes_on && account->time_ns > 0 && debt->serial == serial_of(pacer, kind);) {
        pacing_terms terms = terms_of(pacer, kind, bytes);
        double owed = pacing_work_owed(account, &terms);
        if (owed <= 0)
            break;
        bool has_begun = load_relaxed(&pacer->legs[kind].work_before) != NEVER;
        double credit = has_begun ? take_credit(pacer->gang, owed + CREDIT_BATCH * terms.ratio) : 0;
        pacing_pay(account, &terms, credit, 0);
        if (credit >= owed)
            break;
        held = held.since ? held : stall_begin();
        goes_on = help_or_wait(pacer, t, account, &terms, held.since);
        if (!goes_on)
            pacing_put_off(account, CARRIED_STEP);
    }
    if (held.since)
        stall_end(pacer, &held);
    return held.since;
}

static void wait_in_queue(pacer *pacer, tn_thread *t, size_t bytes) {
    t->pacing.queued_bytes += bytes;
    if (t->pacing.queued_bytes < QUEUED_STEP)
        return;
    t->pacing.queued_bytes %= QUEUED_STEP;
    stall held = stall_begin();
    size_t done = 0, most = (size_t)pacing_longest_assist(load_relaxed(&pacer->ns_per_work));
    for (size_t work; done < most && (work = assist(pacer, t));)
        done += work;
    if (!done)
        nap(pacer, t, 0);
    stall_end(pacer, &held);
}

bool pacer_charge_slowly(pacer *pacer, tn_thread *t, size_t bytes) {
    bool is_due = heap_occupied(t->heap) + bytes >= load_relaxed(&pacer->legs[LEG_CYCLE].from);
    if (is_due)
        want_cycle(pacer);
    t->pacing.is_queued = t->pacing.is_queued && is_due && bytes < PACING_LARGEST_STEP && is_crowded(pacer);
    if (t->pacing.is_queued)
        wait_in_queue(pacer, t, bytes);
    else if (!settle(pacer, t, &t->pacing.heap, is_due ? LEG_CYCLE : LEG_OLD_MARKING, bytes))
        return true;
    return !is_refused(pacer, t);
}

void pacer_charge_external(pacer *pacer, tn_thread *t, size_t weight) {
    if (load_relaxed(&pacer->weak_roots->weight) < load_relaxed(&pacer->legs[LEG_EXTERNAL].from))
        return;
    want_cycle(pacer);
    settle(pacer, t, &t->pacing.external, LEG_EXTERNAL, weight);
}

/* Helps until there is room, and returns true; unless whole cycles make too little, or the collector stands
 * still. */
static bool await_room(pacer *pacer, tn_thread *t, size_t size, stall *held) {
    uint64_t first = load_relaxed(&pacer->cycles_ended);
    for (size_t seen = SIZE_MAX;; stall_count_cpu(pacer, held)) {
        uint64_t cycles = load_relaxed(&pacer->cycles_ended) - first;
        size_t occupied = heap_used(t->heap) + heap_reserve(t->heap) -
                          heap_free_runs(t->heap, GENERATION_YOUNG) - heap_free_runs(t->heap, GENERATION_OLD);
        if (occupied != seen && control_has_room(pacer->control, size, /*last_resort=*/false))
            return true;
        seen = occupied;
        if (cycles >= CYCLES_TO_MAKE_ROOM)
            return false;
        if (cycles)
            store_relaxed(&pacer->short_of_room, true);
        want_cycle(pacer);
        if (seems_stuck(pacer))
            return false;
        if (!assist(pacer, t))
            nap(pacer, t, now_ns() - held->since);
    }
}

/* Concurrent cycles have the first try. */
bool pacer_make_room(pacer *pacer, tn_thread *t, size_t size, unsigned attempt) {
    if (is_refused(pacer, t))
        return false;
    stall held = stall_begin();
    bool made = attempt < CONCURRENT_ATTEMPTS && await_room(pacer, t, size, &held);
    stall_end(pacer, &held);
    made = made || control_make_room(pacer->control, size);
    thread_unload_buffer(t);
    return made;
}
