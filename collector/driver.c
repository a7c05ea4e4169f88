#include "collector/driver.h"

#include "base/fault.h"
#include "collector/cycle.h"
#include "collector/observation/record.h"
#include "collector/pacing/control.h"
#include "collector/pacing/pacer.h"
#include "collector/pacing/planner.h"
#include "collector/pacing/upkeep.h"
#include "collector/tenuring/sampling.h"

static void collect(tn_heap *c, job_kind kind, const char *cause, bool starved, bool requested,
                    bool starts_old) {
    static const cycle_kind CYCLE_FOR[] = {
        [JOB_YOUNG] = CYCLE_YOUNG, [JOB_GLOBAL] = CYCLE_GLOBAL, [JOB_FULL] = CYCLE_FULL};
    /* A profile times deaths by whole-heap cycles that no thread outruns. */
    bool profiling = c->settings.profile[0];
    if (profiling && kind == JOB_YOUNG)
        kind = JOB_GLOBAL;
    if (starved || profiling || kind == JOB_FULL)
        control_stop_world(c);
    if (c->marking_old && kind != JOB_YOUNG)
        cycle_continue_old(c, false);

    cycle y;
    record_begin(&y, c, CYCLE_FOR[kind], cause);
    y.requested = requested;
    y.event.degenerated = starved && kind != JOB_FULL;
    if (kind == JOB_FULL)
        cycle_compact(&y);
    else
        cycle_collect(&y, kind == JOB_YOUNG && starts_old && !c->marking_old);
    pacer_end_cycle(c);
    control_advance_jobs(c, kind);
    if (c->world.stopped)
        world_resume(&c->world, true);
    sampling_check_advice(c, false);
    record_end(&y);
}

/* Young cycles that are asked for back to back leave this thread no turn of its own, so each first sees to
 * the old generation. Returns the kind of cycle to run. */
static job_kind attend_to_old(tn_heap *c) {
    if (atomic_exchange(&c->control.demanded, 0) & REGION_OLD)
        return JOB_GLOBAL;
    if (c->marking_old && planner_next(c) == NEXT_GLOBAL)
        cycle_continue_old(c, false);
    return JOB_YOUNG;
}

/* Each of these two is entered and left with the lock held. */

static void do_next_job(tn_heap *c, bool starved) {
    job next = *control_begin_next_job(c);
    pthread_mutex_unlock(&c->control.lock);
    if (next.kind == JOB_ERRAND) {
        next.run(c, next.context);
        control_advance_jobs(c, JOB_ERRAND);
    } else {
        job_kind kind = next.kind == JOB_YOUNG && !next.room ? attend_to_old(c) : next.kind;
        collect(c, kind, next.room ? "allocation failure" : "requested", starved, true,
                planner_next(c) != NEXT_YOUNG);
    }
    pthread_mutex_lock(&c->control.lock);
}

static void collect_unasked(tn_heap *c, unsigned demanded) {
    next_cycle next = demanded & REGION_OLD ? NEXT_GLOBAL : planner_next(c);
    if (next == NEXT_GLOBAL && c->marking_old && !demanded) { /* what that marking finds may be enough */
        cycle_continue_old(c, false);
        next = planner_next(c);
    }
    collect(c, next == NEXT_GLOBAL ? JOB_GLOBAL : JOB_YOUNG,
            c->settings.continuous ? "continuous" : "occupancy", false, false, next == NEXT_BOOTSTRAP);
}

static bool has_own_work(const tn_heap *c) {
    const control *asked = &c->control;
    return load_relaxed(&asked->cycle_wanted) || load_relaxed(&asked->demanded) || c->settings.continuous;
}

static void do_own_work(tn_heap *c, upkeep *chores, bool can_mark_old) {
    pthread_mutex_unlock(&c->control.lock);
    if (can_mark_old)
        cycle_continue_old(c, true);
    unsigned demanded = control_has_jobs(c) ? 0 : atomic_exchange(&c->control.demanded, 0);
    bool due = load_relaxed(&c->control.cycle_wanted) || c->settings.continuous;
    if (demanded || (due && !control_has_jobs(c)))
        collect_unasked(c, demanded);
    else if (!control_has_jobs(c) && upkeep_wants_collection(c, chores))
        collect(c, JOB_GLOBAL, "idle", false, true, false);
    upkeep_return_memory(c, chores);
    pthread_mutex_lock(&c->control.lock);
}

void *driver_run(void *heap) {
    tn_heap *c = heap;
    upkeep chores = upkeep_begin(c);
    c->counted_cpu = 0;
    pthread_mutex_lock(&c->control.lock);
    while (!load_relaxed(&c->control.closing)) {
        bool starved = control_answer_jobs(c), can_mark_old = c->marking_old && !fault_holds(AT_OLD_MARK);
        if (c->control.jobs)
            do_next_job(c, starved);
        else if (can_mark_old || has_own_work(c) || now_ns() >= chores.due_at)
            do_own_work(c, &chores, can_mark_old);
        else
            condition_wait(&c->control.wake, &c->control.lock,
                           c->marking_old ? now_ns() + MILLISECOND : chores.due_at);
    }
    pthread_mutex_unlock(&c->control.lock);
    return NULL;
}
