#include "policies/site_policy.h"

#include "base/system.h"

#include <math.h>

/* An object costs as much to mark and copy as this many more bytes of it would. */
static const double OBJECT_OVERHEAD = 64;

static const site_costs ASSUMED = {.first_cost = 3, .keep_cost = 1.5, .promote_cost = 3.5}; /* in markings */
static const double COPY_OVER_MARKING = 2;    /* until it is measured */
static const double BIRTH_OVER_MARKING = 0.5; /* for one object */
static const double WORTH_A_CHANGE = 0.93, WORTH_PRETENURING = 0.8;

/* Below this, a site makes too much scratch for the old generation, however cheap that is to mark. */
static const double LEAST_PRETENURED_SURVIVAL = 0.5, LEAST_SURVIVAL_TO_PRETENURE = 0.8;

static double work_per_byte(double object_size) {
    return 1 + OBJECT_OVERHEAD / object_size;
}

/* `marking` is what it takes to mark a byte of the usual objects. */
static site_costs fitted(site_costs usual, double marking, double usual_size, double object_size) {
    double scale = work_per_byte(object_size) / work_per_byte(usual_size);
    return (site_costs){.first_cost = usual.first_cost * scale,
                        .keep_cost = usual.keep_cost * scale,
                        .promote_cost = usual.promote_cost,
                        .birth_cost = BIRTH_OVER_MARKING * marking / work_per_byte(usual_size) *
                                      OBJECT_OVERHEAD / object_size};
}

site_costs site_costs_assumed(double object_size) {
    return fitted(ASSUMED, 1, object_size, object_size);
}

site_costs site_costs_measured(const tenuring_budget *budget, double usual_size, double object_size,
                               double scattered) {
    if (budget->mark_cost <= 0) { /* what is kept may have to be copied again */
        double first = 1 + COPY_OVER_MARKING * scattered;
        site_costs assumed = {first, first, ASSUMED.promote_cost, 0};
        return fitted(assumed, 1, object_size, object_size);
    }
    double copy = budget->copy_cost > 0 ? budget->copy_cost : COPY_OVER_MARKING * budget->mark_cost;
    /* The heap's promote_cost includes a cycle of keeping, for what dead old objects hold. A site's curve has
     * counted much of that already. */
    site_costs usual = {budget->mark_cost + copy * scattered, budget->keep_cost,
                        budget->promote_cost - budget->keep_cost * 2 / 3, 0};
    return fitted(usual, budget->mark_cost, usual_size, object_size);
}

/* What a program builds as it starts is mostly there to stay, and no curve can show that before a second
 * census has marked it all again. If it is not, the old generation must have room for the mistake. */
static bool is_start_up(const census_history *history, const tenuring_budget *budget) {
    const census *latest = census_at(history, 0);
    return census_depth(history) == 1 && latest->bytes[0] - latest->tams <= budget->survivor_room / 2;
}

site_limits site_limits_after(const options *settings, const census_history *history,
                              const tenuring_budget *budget) {
    unsigned least = settings->min_age_given ? settings->min_age : 0;
    unsigned fitting = census_overflow_age(census_at(history, 0), survivor_room(settings, budget));
    return (site_limits){.min_age = least,
                         .max_age = (unsigned)greater(least, lesser(fitting, settings->max_age)),
                         .may_pretenure = settings->pretenure == SWITCH_AUTO && !least,
                         .at_start_up = is_start_up(history, budget)};
}

static double cost_of(const survival_curve *curve, const site_costs *costs, unsigned threshold) {
    double cost = costs->first_cost * curve->alive[0] + costs->promote_cost * curve->alive[threshold];
    for (unsigned age = 1; age <= threshold; age++)
        cost += costs->keep_cost * curve->alive[age];
    return cost;
}

/* It steps one age into the unknown at a time. */
static unsigned cheapest_threshold(const survival_curve *curve, const site_costs *costs,
                                   const site_limits *limits) {
    unsigned best = limits->min_age;
    for (unsigned age = best + 1; age <= limits->max_age && age <= curve->known; age++)
        if (cost_of(curve, costs, age) < cost_of(curve, costs, best))
            best = age;
    return best;
}

/* What would be promoted anyway costs the same either way, so the margin is on the rest. */
static bool should_pretenure(const survival_curve *curve, const site_costs *costs, unsigned threshold,
                             bool is) {
    double either_way = costs->promote_cost * curve->alive[threshold];
    return (is ? curve->alive[0] >= LEAST_PRETENURED_SURVIVAL
               : fmin(curve->alive[0], curve->record) >= LEAST_SURVIVAL_TO_PRETENURE) &&
           costs->birth_cost + costs->promote_cost - either_way <
               (is ? 1 / WORTH_PRETENURING : WORTH_PRETENURING) *
                   (cost_of(curve, costs, threshold) - either_way);
}

site_decision site_policy(const survival_curve *curve, const site_costs *costs, const site_limits *limits,
                          site_decision previous) {
    if (!curve->known)
        return previous;
    if (curve->alive[0] <= 0) /* any that survive after all are few, and may as well show what they do */
        return (site_decision){"none survive", limits->max_age && !limits->min_age ? 1 : limits->min_age,
                               false};
    unsigned best = limits->at_start_up ? limits->min_age : cheapest_threshold(curve, costs, limits);
    double cost = cost_of(curve, costs, best);
    if (limits->may_pretenure && should_pretenure(curve, costs, best, previous.born_old))
        return (site_decision){"most would be promoted anyway", 0, true};
    if (limits->at_start_up)
        return (site_decision){"made at start-up", best, false};
    if (previous.reason && !previous.born_old && previous.threshold >= limits->min_age &&
        previous.threshold <= limits->max_age &&
        cost > WORTH_A_CHANGE * cost_of(curve, costs, previous.threshold))
        best = previous.threshold;
    return (site_decision){best == limits->min_age ? "waiting does not pay"
                           : best >= curve->known  ? "waiting may pay"
                                                   : "waiting pays",
                           best, false};
}
