/* Turns the estimates into the numbers that the policies take, and acts on their answers. */
#pragma once

#include "collector/pacing/estimates.h"
#include "collector/pacing/pacer.h"
#include "marking/marking.h"
#include "marking/weak_roots.h"
#include "policies/policy.h"

typedef enum next_cycle { NEXT_YOUNG, NEXT_BOOTSTRAP, NEXT_GLOBAL } next_cycle;

/* The collector's thread writes it, and alone reads the plain fields. */
typedef struct planner {
    const options *settings;
    heap *heap;
    const world *world;
    const marking *marking;
    evacuation *evacuation;
    weak_root_table *weak_roots;
    control *control;
    pacer *pacer;

    estimates estimates;
    sizing sizing; /* for the next cycle */
    bool sized_for_global;
    bool marking_old;               /* an old cycle is under way */
    size_t inherited;               /* at a fork */
    size_t threads;                 /* at the latest snapshot */
    _Atomic size_t sample_interval; /* in bytes allocated */
} planner;

void planner_init(planner *planner, const options *settings, heap *heap, const world *world,
                  const marking *marking, evacuation *evacuation, weak_root_table *weak_roots,
                  control *control, pacer *pacer, const stalls *stalls);
void planner_start(planner *planner); /* once the heap is ready: sets the first trigger */

/* In a forked child. Its eden is sized by its own traffic and its own data, since the rest costs it no
 * memory. */
void planner_inherit(planner *planner);

/* The points at which a cycle reports, in their order. */
void planner_before_marking(planner *planner, const cycle_plan *plan);
void planner_at_snapshot(planner *planner, size_t threads);

/* Between slices of young marking: reserves more if more survives than was expected. */
void planner_during_marking(planner *planner);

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

tenuring_budget planner_budget(const planner *planner);

/* The limits within which a cycle chooses its collection set. */
selection planner_selection(const planner *planner, const cycle_plan *plan, bool delays_some);

/* The size that the heap is expected to reach in the next cycle. The log calls it the target. */
static inline size_t planner_expected_peak(const planner *planner) {
    return planner->sizing.trigger + planner->sizing.runway;
}
