/* The collector's work is counted in the nanoseconds that its slices take, whoever does them. With a share x
 * of the expected work done, threads may have used this much of a leg:
 *
 *     HEAD_START + (ON_TIME - HEAD_START) * x        up to x = 1
 *     MOST - (MOST - ON_TIME) / x                    if there turns out to be more work
 *
 * A thread that is past that does slices until it no longer is. So assists are small, come in proportion to
 * allocation, and spare a program that the collector keeps up with; and however wrong the estimate, the leg
 * lasts until the work is done. The rest of it is for what threads allocate between their assists. */
#include "collector/pacing/pacer.h"

#include "threads/attachment.h"

#define HEAD_START 0.25
#define ON_TIME 0.8
#define MOST 0.92

#define LONGEST_ASSIST MILLISECOND /* for a small object; the thread then goes on for a few kilobytes */
#define LONGEST_SPIN (200 * MICROSECOND)
#define NAP (20 * MICROSECOND)

/* A late thread must not hold up the others. While the collector waits for one, what a thread may allocate
 * between waits doubles this often; and much less often while the collector stands still for any other
 * reason. */
#define LATE_DOUBLING (8 * MILLISECOND)
#define STILL_DOUBLING (50 * MILLISECOND)
#define PRESUMED_STUCK (100 * MILLISECOND)
#define PATIENCE_PER_MIB (500 * MICROSECOND)

enum {
    DEEP_STACK_WORDS = 8192,
    MOST_DOUBLINGS = 16,
    MOST_PATIENCE = 4 /* in a crowd, a thread is late for want of a processor */,
    CYCLES_TO_MAKE_ROOM = 3
};

void pacer_init(pacer *pacer, const heap *heap, const world *world, gang *gang, pager *pager,
                control *control, stalls *stalls) {
    *pacer = (struct pacer){
        .heap = heap, .world = world, .gang = gang, .pager = pager, .control = control, .stalls = stalls};
}

void pacer_restart_after_fork(pacer *pacer) {
    store_relaxed(&pacer->waiters, 0);
}

static void plan_leg(leg *l, size_t from, size_t to, uint64_t work, uint64_t work_before) {
    store_relaxed(&l->from, from);
    store_relaxed(&l->to, greater(from, to));
    store_relaxed(&l->work, work + 1);
    store_relaxed(&l->work_before, work_before);
}

void pacer_plan(pacer *pacer, const sizing *plan, uint64_t cycle_work, uint64_t old_work, bool has_idle_cpu) {
    size_t occupied = heap_occupied(pacer->heap);
    /* A full heap must not collect again before anything is allocated. */
    size_t trigger = greater(plan->trigger, occupied + pacer->heap->region_size);
    plan_leg(&pacer->cycle, trigger, plan->paced_goal, cycle_work, NEVER);
    plan_leg(&pacer->old_marking, occupied, trigger, old_work, load_relaxed(&pacer->gang->work_ns));
    store_relaxed(&pacer->threshold, old_work ? occupied : trigger);
    store_relaxed(&pacer->pager->target, lesser(plan->goal, trigger + plan->runway));
    store_relaxed(&pacer->has_idle_cpu, has_idle_cpu);
}

void pacer_begin_cycle(pacer *pacer, uint64_t least_work) {
    leg *l = &pacer->cycle;
    size_t from = load_relaxed(&l->from);
    if (least_work > load_relaxed(&l->work)) /* it began early, and needs that start */
        from = lesser(from, heap_occupied(pacer->heap));
    plan_leg(l, from, load_relaxed(&l->to), greater(load_relaxed(&l->work), least_work),
             load_relaxed(&pacer->gang->work_ns));
    store_relaxed(&pacer->threshold, from);
}

void pacer_end_cycle(pacer *pacer) {
    add_relaxed(&pacer->cycles_ended, 1);
    gang_note_progress(pacer->gang);
}

static size_t length_of(const leg *l) {
    return excess(load_relaxed(&l->to), load_relaxed(&l->from));
}

static bool is_ahead(const pacer *pacer, size_t bytes) {
    size_t occupied = heap_occupied(pacer->heap) + bytes;
    if (occupied < load_relaxed(&pacer->threshold))
        return false;
    const leg *l = occupied < load_relaxed(&pacer->cycle.from) ? &pacer->old_marking : &pacer->cycle;
    double x = (double)excess(load_relaxed(&pacer->gang->work_ns), load_relaxed(&l->work_before)) /
               (double)load_relaxed(&l->work);
    double share = x < 1                      ? HEAD_START + (ON_TIME - HEAD_START) * x
                   : l == &pacer->old_marking ? 1
                                              : MOST - (MOST - ON_TIME) / x;
    return (double)excess(occupied, load_relaxed(&l->from)) > share * (double)length_of(l);
}

static void want_cycle(pacer *pacer) {
    if (!control_cycle_is_wanted(pacer->control))
        gang_note_progress(pacer->gang); /* the collector has not stood still until now */
    control_want_cycle(pacer->control);
}

static uint64_t standstill(const pacer *pacer, uint64_t now) {
    return excess(now, load_relaxed(&pacer->gang->worked_at));
}

/* The threads being paced for each processor, or 1. Each waits so much the longer, or together they would
 * leave the collector no processor, and still outrun it. */
static uint64_t crowding(const pacer *pacer) {
    return greater(1, load_relaxed(&pacer->waiters) / pacer->gang->size);
}

static uint64_t doublings(const pacer *pacer, uint64_t now) {
    uint64_t late = excess(now, load_relaxed(&pacer->world->waiting_since));
    uint64_t count = greater(late / LATE_DOUBLING, standstill(pacer, now) / STILL_DOUBLING);
    return lesser(count / lesser(crowding(pacer), MOST_PATIENCE), MOST_DOUBLINGS);
}

/* Until the collector has got somewhere, or for a short while. A sleep lasts longer than a small cycle's
 * steps do, and blocking reads the whole stack; but the collector may need the processor. */
static void step_aside(const pacer *pacer, tn_thread *t) {
    uint64_t since = now_ns(), worked_at = load_relaxed(&pacer->gang->worked_at), crowd = crowding(pacer);
    if (load_relaxed(&pacer->has_idle_cpu) && load_relaxed(&pacer->waiters) == 1 &&
        excess(since, worked_at) < LONGEST_SPIN) {
        while (load_relaxed(&pacer->gang->worked_at) == worked_at && !safepoint_is_wanted(t) &&
               now_ns() - since < LONGEST_SPIN)
            cpu_relax();
        return;
    }
    if (t->stack.count > DEEP_STACK_WORDS && crowd == 1) { /* a pause can better wait for one nap */
        thread_sleep(NAP);
        return;
    }
    attachment_begin_wait();
    do
        thread_sleep(lesser(NAP * crowd * crowd, LONGEST_ASSIST * crowd / 4));
    while (load_relaxed(&pacer->gang->worked_at) == worked_at && now_ns() - since < LONGEST_ASSIST * crowd);
    attachment_end_wait();
}

/* With no slice to take, the collector's thread is between jobs, or waiting for a processor or for this
 * thread. */
static void assist_or_step_aside(pacer *pacer, tn_thread *t) {
    if (safepoint_is_wanted(t))
        safepoint(t);
    else if (!gang_assist(pacer->gang, t))
        step_aside(pacer, t);
    thread_unload_buffer(t);
}

void pacer_charge_slowly(pacer *pacer, tn_thread *t, size_t bytes) {
    if (heap_occupied(t->heap) + bytes >= load_relaxed(&pacer->cycle.from))
        want_cycle(pacer);
    bool has_credit = t->pace_credit >= bytes && doublings(pacer, now_ns());
    t->pace_credit = has_credit ? t->pace_credit - bytes : 0;
    if (has_credit || !is_ahead(pacer, bytes))
        return;

    /* A large object pays for its share of the leg, up to the end of the cycle. */
    double its_share = 2 * (double)load_relaxed(&pacer->cycle.work) * (double)bytes /
                       (double)(length_of(&pacer->cycle) + bytes + t->heap->region_size);
    uint64_t started = now_ns(), now, cycles = load_relaxed(&pacer->cycles_ended);
    add_relaxed(&pacer->waiters, 1);
    do {
        assist_or_step_aside(pacer, t);
        now = now_ns();
    } while (is_ahead(pacer, bytes) &&
             (double)(now - started) < (double)(LONGEST_ASSIST * crowding(pacer)) + its_share &&
             !doublings(pacer, now) && load_relaxed(&pacer->cycles_ended) == cycles);
    subtract_relaxed(&pacer->waiters, 1);
    t->pace_credit = 4 * KIB << doublings(pacer, now);
    stalls_add(pacer->stalls, now - started);
}

/* The steps between slices grow with the heap, and so does the pause that comes of giving up. */
static bool seems_stuck(const pacer *pacer) {
    return standstill(pacer, now_ns()) > PRESUMED_STUCK + heap_used(pacer->heap) / MIB * PATIENCE_PER_MIB;
}

/* The cycle under way may have begun too early to help. The next is global if the heap is still short. */
bool pacer_await_room(pacer *pacer, tn_thread *t, size_t size) {
    uint64_t started = now_ns(), first = load_relaxed(&pacer->cycles_ended);
    bool found = false;
    add_relaxed(&pacer->waiters, 1);
    for (size_t seen = SIZE_MAX;;) {
        uint64_t cycles = load_relaxed(&pacer->cycles_ended) - first;
        size_t occupied = heap_used(t->heap) + heap_reserve(t->heap) -
                          heap_free_runs(t->heap, GENERATION_YOUNG) - heap_free_runs(t->heap, GENERATION_OLD);
        if (occupied != seen && (found = control_has_room(pacer->control, size, false)))
            break;
        seen = occupied;
        if (cycles >= CYCLES_TO_MAKE_ROOM)
            break;
        want_cycle(pacer);
        if (seems_stuck(pacer))
            break;
        assist_or_step_aside(pacer, t);
    }
    subtract_relaxed(&pacer->waiters, 1);
    stalls_add(pacer->stalls, now_ns() - started);
    return found;
}
