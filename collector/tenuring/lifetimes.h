/* The modules that learn how long objects live, and the points at which a cycle calls on them. */
#pragma once

#include "collector/observation/profiling.h"
#include "collector/pacing/planner.h"
#include "collector/tenuring/advising.h"
#include "collector/tenuring/site_tenuring.h"

typedef struct lifetimes {
    const options *settings;
    const planner *planner; /* which says what keeping and promoting cost */
    sampler *sampler;
    profiler *profiler;

    demography demography;
    contexts contexts;
    advising advising;
    populations populations;
    site_tenuring site_tenuring;

    nepotism_meter nepotism;
    uint64_t made_old;   /* the bytes that had been promoted or born old, as the latest cycle selected */
    uint64_t promoted;   /* the first part of that, so far */
    uint64_t settled_at; /* the time at which the latest marking ended */
} lifetimes;

/* What a cycle is to promote. */
typedef struct promotion {
    age_set ages;        /* of an object whose site has no threshold of their own */
    age_set region_ages; /* at which a region is due as a whole */
    bool may_fill_runs;  /* with dense regions */
} promotion;

void lifetimes_init(lifetimes *lifetimes, const options *settings, const heap *heap, const journal *journal,
                    sampler *sampler, profiler *profiler, const planner *planner);
void lifetimes_destroy(lifetimes *lifetimes);

/* Once the planner has started, and whenever the options have changed. */
void lifetimes_revise(lifetimes *lifetimes);

/* The points, in their order. All are on the collector's thread. */
void lifetimes_before_marking(lifetimes *lifetimes);
void lifetimes_at_snapshot(lifetimes *lifetimes, const mark_start *start);

/* Once marking has ended: the first, then the second for each sample, then the third. The second returns true
 * if it has freed the sample. */
void lifetimes_before_settling(lifetimes *lifetimes);
bool lifetimes_settle_sample(lifetimes *lifetimes, const cycle_plan *plan, const mark_start *start, sample *s,
                             bool dead);
void lifetimes_after_settling(lifetimes *lifetimes);

/* Takes the exact census. With census=mark, the policies decide on it now. */
promotion lifetimes_before_selection(lifetimes *lifetimes, const cycle_plan *plan, const mark_start *start,
                                     census *exact);

/* Returns the bytes of the census that were promoted. With census=evac, the policies decide now, for the next
 * cycle. */
size_t lifetimes_after_evacuation(lifetimes *lifetimes, const mark_start *start, const census *exact,
                                  const copier *copied, const selection *chosen);
