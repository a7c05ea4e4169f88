#include "collector/driver.h"

#include "base/fault.h"
#include "collector/cycle.h"
#include "collector/pacing/upkeep.h"
#include "collector/steering.h"

static const cycle_kind CYCLE_FOR_JOB[] = {
    [JOB_YOUNG] = CYCLE_YOUNG, [JOB_GLOBAL] = CYCLE_GLOBAL, [JOB_FULL] = CYCLE_FULL};
static const job_kind JOB_FOR_CYCLE[] = {
    [CYCLE_YOUNG] = JOB_YOUNG, [CYCLE_GLOBAL] = JOB_GLOBAL, [CYCLE_FULL] = JOB_FULL};

/* Turns the cycle that is wanted into the one that will run. */
static cycle_plan decide_plan(const tn_heap *collector, cycle_plan plan) {
    /* A profile times deaths by whole-heap cycles that no thread outruns. */
    bool profiling = collector->settings.profile[0];
    if ((profiling || collector->plain_pointers.has_suspect) && plan.kind == CYCLE_YOUNG)
        plan.kind = CYCLE_GLOBAL;
    plan.stops_world = plan.starved || profiling || plan.kind == CYCLE_FULL;
    plan.starts_old = plan.starts_old && plan.kind == CYCLE_YOUNG && !collector->cycles.marking_old;
    return plan;
}

static void collect(tn_heap *collector, cycle_plan wanted) {
    const cycle_plan plan = decide_plan(collector, wanted);
    if (plan.stops_world)
        control_stop_world(&collector->control);
    if (collector->cycles.marking_old && plan.kind != CYCLE_YOUNG)
        cycle_finish_old(collector);

    plain_pointers_begin_cycle(&collector->plain_pointers, plan.requested);
    cycle cycle;
    cycle_begin(&cycle, collector, &plan);
    if (plan.kind == CYCLE_FULL)
        cycle_compact(&cycle);
    else
        cycle_collect(&cycle);
    pacer_end_cycle(&collector->pacer);
    control_advance_jobs(&collector->control, JOB_FOR_CYCLE[plan.kind],
                         load_relaxed(&collector->planner.estimates.live));
    if (collector->world.stopped)
        world_resume(&collector->world, /*counted=*/true);
    if (collector->cycles.snapshots >= ADVICE_PATIENCE)
        advising_warn(&collector->lifetimes.advising);
    cycle_end(&cycle);
    steering_after_cycle(collector);
    pressure_review(&collector->pressure);
}

static void collect_all(tn_heap *collector, const char *cause) {
    collect(collector, (cycle_plan){.kind = CYCLE_GLOBAL, .cause = cause, .requested = true});
}

/* An old marking that has run out of room is finished first, since what it finds may be enough. */
static next_cycle attend_to_old(tn_heap *collector) {
    if (collector->cycles.marking_old && planner_next(&collector->planner) == NEXT_GLOBAL)
        cycle_finish_old(collector);
    return planner_next(&collector->planner);
}

static void adopt_options(tn_heap *collector, upkeep *chores) {
    if (steering_adopt(collector)) {
        collect_all(collector, "lower limit");
        upkeep_note_collection(chores);
    }
    chores->due_at = 0;
}

/* The `do_` functions are entered and left with the lock held. */

static void do_changes(tn_heap *collector, upkeep *chores) {
    collector->control.has_news = false;
    pthread_mutex_unlock(&collector->control.lock);
    adopt_options(collector, chores);
    pthread_mutex_lock(&collector->control.lock);
}

static void do_next_job(tn_heap *collector, bool starved) {
    job next = *control_begin_next_job(&collector->control);
    pthread_mutex_unlock(&collector->control.lock);
    if (next.kind == JOB_ERRAND) {
        next.run(collector, next.context);
        control_advance_jobs(&collector->control, JOB_ERRAND,
                             load_relaxed(&collector->planner.estimates.live));
    } else {
        /* Young cycles that are asked for back to back leave this thread no turn of its own. */
        bool old_is_due = next.kind == JOB_YOUNG && (next.room ? planner_next(&collector->planner)
                                                               : attend_to_old(collector)) != NEXT_YOUNG;
        collect(collector, (cycle_plan){.kind = CYCLE_FOR_JOB[next.kind],
                                        .cause = next.room ? "allocation failure" : "requested",
                                        .requested = true,
                                        .starved = starved,
                                        .starts_old = old_is_due});
    }
    pthread_mutex_lock(&collector->control.lock);
}

static void collect_unasked(tn_heap *collector) {
    next_cycle next = attend_to_old(collector);
    collect(collector, (cycle_plan){.kind = next == NEXT_GLOBAL ? CYCLE_GLOBAL : CYCLE_YOUNG,
                                    .cause = collector->settings.continuous ? "continuous" : "occupancy",
                                    .starts_old = next == NEXT_BOOTSTRAP});
}

static bool cycle_is_due(const tn_heap *collector) {
    return control_cycle_is_wanted(&collector->control) || collector->settings.continuous;
}

/* Runs the cycle that is most needed, if any is. */
static void collect_if_due(tn_heap *collector, upkeep *chores) {
    if (cycle_is_due(collector)) {
        collect_unasked(collector);
    } else if (upkeep_wants_collection(chores, collector->cycles.snapshots,
                                       planner_awaits_deaths(&collector->planner))) {
        collect_all(collector, "idle");
    } else if (!collector->cycles.marking_old && now_ns() >= pressure_marking_due(&collector->pressure)) {
        pressure_before_marking(&collector->pressure);
        collect_all(collector, "pressure");
    }
}

static void do_own_work(tn_heap *collector, upkeep *chores, bool can_mark_old) {
    pthread_mutex_unlock(&collector->control.lock);
    if (can_mark_old) {
        cycle_continue_old(collector);
        pressure_review(&collector->pressure);
    }
    if (steering_follow_machine(collector))
        adopt_options(collector, chores);
    if (!control_has_jobs(&collector->control))
        collect_if_due(collector, chores);
    upkeep_return_memory(chores, planner_soft_aim(&collector->planner));
    pthread_mutex_lock(&collector->control.lock);
}

/* When there will be work that nobody signals. */
static uint64_t own_work_due(tn_heap *collector, const upkeep *chores) {
    return collector->cycles.marking_old ? chores->due_at
                                         : lesser(chores->due_at, pressure_marking_due(&collector->pressure));
}

void *driver_run(void *heap) {
    tn_heap *collector = heap;
    upkeep chores;
    upkeep_init(&chores, &collector->settings, &collector->heap, &collector->arena);
    recorder_begin_thread(&collector->recorder);
    pthread_mutex_lock(&collector->control.lock);
    while (!load_relaxed(&collector->control.closing)) {
        bool starved = control_answer_jobs(&collector->control),
             can_mark_old = collector->cycles.marking_old && !fault_holds(AT_OLD_MARK);
        uint64_t due_at = own_work_due(collector, &chores);
        if (collector->control.has_news)
            do_changes(collector, &chores);
        else if (collector->control.jobs)
            do_next_job(collector, starved);
        else if (can_mark_old || cycle_is_due(collector) || now_ns() >= due_at)
            do_own_work(collector, &chores, can_mark_old);
        else
            condition_wait(&collector->control.wake, &collector->control.lock,
                           collector->cycles.marking_old ? now_ns() + MILLISECOND : due_at);
    }
    pthread_mutex_unlock(&collector->control.lock);
    return NULL;
}
