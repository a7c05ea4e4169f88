/* The modules that learn how long objects live, and the points at which a cycle calls on them. */
#pragma once

#include "collector/pacing/planner.h"
#include "collector/tenuring/site_tenuring.h"

typedef struct lifetimes {
    const options *settings;
    const planner *planner; /* which says what keeping and promoting cost */

    demography demography;
    sampling sampling;
    site_sampling site_sampling;
    site_tenuring site_tenuring;
} lifetimes;

/* What a cycle is to promote. */
typedef struct promotion {
    age_set ages;        /* of an object whose site and type have no threshold of their own */
    age_set region_ages; /* at which a region is due as a whole */
    bool delays_some;
} promotion;

void lifetimes_init(lifetimes *lifetimes, const options *settings, const heap *heap,
                    weak_root_table *weak_roots, const journal *journal, profiler *profiler,
                    const planner *planner);

/* The points, in their order. All are on the collector's thread. */
void lifetimes_before_marking(lifetimes *lifetimes);
void lifetimes_at_snapshot(lifetimes *lifetimes, const mark_start *start);

/* For each weak root that is a sample, once marking has ended. True if the sample is done with. */
bool lifetimes_settle_sample(lifetimes *lifetimes, const cycle_plan *plan, const mark_start *start,
                             weak_root *w, bool dead);
void lifetimes_after_marking(lifetimes *lifetimes);

/* Takes the exact census. With census=mark, the policies decide on it now. */
promotion lifetimes_before_selection(lifetimes *lifetimes, const mark_start *start, census *exact);

/* Returns the bytes of the census that were promoted. With census=evac, the policies decide now, for the next
 * cycle. */
size_t lifetimes_after_evacuation(lifetimes *lifetimes, const mark_start *start, const census *exact,
                                  const copier *copied, const selection *chosen);
