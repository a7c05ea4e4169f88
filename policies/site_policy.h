/* The default policy: for each site, the threshold at which a byte allocated there is expected to cost the
 * collector least. With S(a) the share that is alive at age a, the choices cost
 *
 *     born old       birth_cost + promote_cost
 *     threshold T    first_cost * S(0) + keep_cost * (S(1) + ... + S(T)) + promote_cost * S(T)
 *
 * The second line is policies/adaptive.c's model, which serves the sites and types that have too few samples.
 */
#pragma once

#include "census/site_census.h"
#include "policies/policy.h"

/* For a byte, in any one unit. */
typedef struct site_costs {
    double first_cost;   /* to find it alive at age 0, and most likely to copy it */
    double keep_cost;    /* to keep it young for each cycle after that */
    double promote_cost; /* that it causes in the old generation */
    double birth_cost;   /* to allocate it old, which is out of line */
} site_costs;

/* What to assume until they have been measured, for objects of this mean size. */
site_costs site_costs_assumed(double object_size);

/* The same from the heap's costs, which were measured on objects of `usual_size`. `scattered` is the curve's.
 */
site_costs site_costs_measured(const tenuring_budget *budget, double usual_size, double object_size,
                               double scattered);

/* All zero means that there is none yet. */
typedef struct site_decision {
    const char *reason; /* a few static words, for the log */
    unsigned threshold; /* 0 if it is born old */
    bool born_old;
} site_decision;

typedef struct site_limits {
    unsigned min_age, max_age;
    bool may_pretenure;
    bool at_start_up; /* the survivors are promoted as soon as min_age lets them */
} site_limits;

site_limits site_limits_after(const options *settings, const census_history *history,
                              const tenuring_budget *budget);

/* The `previous` decision stands unless another is clearly cheaper, or if the curve says nothing. */
site_decision site_policy(const survival_curve *curve, const site_costs *costs, const site_limits *limits,
                          site_decision previous);
