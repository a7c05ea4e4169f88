/* The default policy: the threshold at which a surviving byte is expected to cost the collector least.
 *
 * With S(a) the share of a cohort of min_age that lives to age a, threshold T costs
 *
 *     keep_cost * (S(min_age + 1) + ... + S(T)) + promote_cost * S(T)
 *
 * for each byte. Taking the minimum over every T, rather than stopping where mortality first falls, finds the
 * queue whose items all live three cycles. The collector leaves a few regions young past the threshold as
 * witnesses, so the ages beyond it stay in view. */
#include "policies/policy.h"

static const double DECAY = 0.6;                /* the weight of a census against the one after it */
static const double ASSUMED_PROMOTE_COST = 4.0; /* in cycles of keeping, until both costs are measured */

typedef struct survival {
    double rate[MAX_AGE]; /* from each age to the next; 1 where there is no evidence */
} survival;

static survival estimate_survival(const policy_input *input) {
    survival curve = {0};
    for (unsigned age = 0; age < MAX_AGE; age++) {
        double exposed = 0;
        double survived = 0;
        double weight = 1;
        for (unsigned back = 0; back + 1 < census_depth(input->history); back++) {
            const census *before = census_at(input->history, back + 1);
            double stayed = (double)census_stayed(before, age);
            if (age + 1 == MAX_AGE) /* the last cohort also holds its own survivors */
                stayed += (double)census_stayed(before, MAX_AGE);
            if (stayed > 0) {
                exposed += weight * stayed;
                survived += weight * (double)census_at(input->history, back)->bytes[age + 1];
            }
            weight *= DECAY;
        }
        bool enough = exposed > (double)input->settings->cohort_floor;
        curve.rate[age] = enough && survived < exposed ? survived / exposed : 1;
    }
    return curve;
}

static tenuring cheapest(const options *settings, const survival *curve, double keep_cost,
                         double promote_cost) {
    unsigned best = settings->min_age;
    double best_cost = promote_cost;
    double alive = 1;
    double kept = 0;
    for (unsigned age = settings->min_age + 1; age <= settings->max_age; age++) {
        alive *= curve->rate[age - 1];
        kept += alive;
        double cost = keep_cost * kept + promote_cost * alive;
        if (cost < best_cost) {
            best = age;
            best_cost = cost;
        }
    }
    return tenure_from(best, best == settings->min_age ? "waiting does not pay" : "waiting pays");
}

/* Offline and in the first cycles there are no witnesses either. So the mortality rule, which steps into
 * ages not yet seen, may go one age past what assumed costs justify. */
static tenuring without_costs(const policy_input *input, const survival *curve) {
    tenuring knee = mortality_knee(input);
    tenuring priced = cheapest(input->settings, curve, 1, ASSUMED_PROMOTE_COST);
    if (knee.threshold < priced.threshold)
        return priced;
    return knee.threshold <= priced.threshold + 1 ? knee
                                                  : tenure_from(priced.threshold + 1, "too few die to wait");
}

tenuring adaptive_policy(const policy_input *input) {
    const tenuring_budget *budget = &input->budget;
    survival curve = estimate_survival(input);
    tenuring choice = budget->keep_cost > 0 && budget->promote_cost > 0
                          ? cheapest(input->settings, &curve, budget->keep_cost, budget->promote_cost)
                          : without_costs(input, &curve);
    if (!budget->survivor_room)
        return choice;
    unsigned fitting = census_overflow_age(census_at(input->history, 0), budget->survivor_room);
    tenuring relieved = tenure_clamped(input->settings, fitting, "memory pressure");
    return relieved.threshold < choice.threshold ? relieved : choice;
}
