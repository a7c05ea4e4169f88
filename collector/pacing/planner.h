/* Measures the heap for the model in policies/pacing.h, and acts on its answers. */
#pragma once

#include "collector/pacing/estimates.h"
#include "collector/pacing/external.h"
#include "collector/pacing/pacer.h"
#include "collector/pacing/time_limit.h"
#include "marking/marking.h"
#include "marking/weak_roots.h"
#include "policies/policy.h"

/* The collector's thread writes it, and alone reads the plain fields. The options are read afresh for each
 * plan. */
typedef struct planner {
    const options *settings;
    heap *heap;
    const world *world;
    const root_table *roots;
    const marking *marking;
    evacuation *evacuation;
    weak_root_table *weak_roots;
    control *control;
    pacer *pacer;
    external *external;

    estimates estimates;
    pacing_plan plan; /* for the next cycle */
    time_limit time_limit;
    bool marking_old;       /* an old cycle is under way */
    uint64_t old_work_done; /* by that cycle */
    size_t stacks;          /* what the latest cycle had to read of them */
    size_t inherited;       /* at a fork */
    size_t threads;         /* at the latest snapshot */

    _Atomic size_t guards; /* that have not been taken; threads count them, relaxed */
} planner;

/* Its collaborators must be set. */
void planner_init(planner *planner, const stalls *stalls);
void planner_start(planner *planner); /* once the heap is ready: sets the first trigger */

void planner_revise(planner *planner); /* between cycles, when the options or the capacity have changed */

/* In a forked child. Its eden is sized by its own traffic and its own data, since the rest costs it no
 * memory. */
void planner_inherit(planner *planner);

/* The points at which a cycle reports, in their order. */
void planner_before_marking(planner *planner, const cycle_plan *plan);
void planner_at_snapshot(planner *planner, size_t threads);

/* Between slices of young marking: reserves more if more survives than was expected. */
void planner_during_marking(planner *planner);

/* Once a trace that collects these generations has saved so many bytes for guardians, and has settled the
 * weak roots, while its regions are still flagged. */
void planner_after_tracing(planner *planner, unsigned collects, size_t saved);

/* After the old generation is swept, with the bytes that its trace marked: learns how much is live, offers
 * the old free runs, and lists what mixed cycles should take. If that ends the cycle, it sets the next
 * trigger.
 */
void planner_after_old_marking(planner *planner, const cycle_plan *plan, const cycle_record *record,
                               uint64_t marked);

/* After a young or global cycle: learns from it, and sets the next trigger. */
void planner_after_cycle(planner *planner, const cycle_plan *plan, const cycle_record *record,
                         const cycle_outcome *outcome);

/* The rest are questions, which change nothing. What should a cycle that nobody asked for be, if it began
 * now? */
next_cycle planner_next(const planner *planner);

/* Whether a collection could make a callback due, or save a guarded object. */
static inline bool planner_awaits_deaths(const planner *planner) {
    return weak_roots_have_callbacks(planner->weak_roots) || load_relaxed(&planner->guards);
}

/* The size at which the heap's resident memory stays under its soft limit. */
size_t planner_soft_aim(const planner *planner);

tenuring_budget planner_budget(const planner *planner);

/* The limits within which a cycle chooses its collection set. */
selection planner_selection(const planner *planner, const cycle_plan *plan);

/* The size that the heap is expected to reach in the next cycle. The log calls it the target. */
static inline size_t planner_expected_peak(const planner *planner) {
    return planner->plan.cycle.from + planner->plan.runway;
}
