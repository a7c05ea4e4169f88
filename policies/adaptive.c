/* The heap's own threshold: the one that policies/costs.h expects to cost least, by the heap's census.
 *
 * The census is blind past the threshold, and there the samples stand in for it. At an age that neither has
 * seen, a cohort is expected to die as fast as at the age before, which makes the policy try. */
#include "policies/policy.h"

#include <math.h>

static const double DECAY = 0.6;                /* the weight of a census against the one after it */
static const double ASSUMED_PROMOTE_COST = 4.0; /* in cycles of keeping, until both costs are measured */

static const double NEW_PHASE_GROWTH = 3;
static const double BROAD_SHARE = 0.125; /* of the cohort of age 1 */

/* How many censuses describe the program as it is now: none from before its survivors last jumped. */
static unsigned relevant_depth(const policy_input *input) {
    const census_history *history = input->history;
    for (unsigned back = 0; back + 2 < census_depth(history); back++) {
        double before =
            (double)census_at(history, back + 1)->bytes[1] + (double)input->settings->cohort_floor;
        if ((double)census_at(history, back)->bytes[1] > NEW_PHASE_GROWTH * before)
            return back + 2;
    }
    return census_depth(history);
}

typedef struct evidence {
    double exposed, survived;
    bool broad; /* not only from the few that were left behind */
} evidence;

static evidence gather_evidence(const census_history *history, unsigned depth, unsigned age) {
    evidence sum = {0};
    double weight = 1;
    for (unsigned back = 0; back + 1 < depth; back++) {
        const census *before = census_at(history, back + 1), *after = census_at(history, back);
        double exposed = (double)census_stayed(before, age), survived = (double)after->bytes[age + 1];
        if (age + 1 == MAX_AGE) /* the last cohort also holds its own survivors */
            exposed += (double)census_stayed(before, MAX_AGE);
        /* What was allocated during marking was never found alive, so it did not die of age. */
        if (age == 0) {
            exposed -= (double)before->tams;
            survived -= (double)after->tams_survivors;
        }
        if (exposed > 0 && survived >= 0) {
            sum.exposed += weight * exposed;
            sum.survived += weight * survived;
            sum.broad |= age == 0 || exposed > BROAD_SHARE * (double)before->bytes[1];
        }
        weight *= DECAY;
    }
    return sum;
}

static double sampled_rate(const survival_curve *sampled, unsigned age, double otherwise) {
    return age + 1 < sampled->known && sampled->alive[age] > 0 ? sampled->alive[age + 1] / sampled->alive[age]
                                                               : otherwise;
}

/* Out of the cohort of min_age, since no choice changes what happens before that. */
static survival_curve estimate_survival(const policy_input *input) {
    const survival_curve *sampled = &input->budget.sampled;
    survival_curve curve = {
        .alive = {1}, .known = TN_AGES, .rescattered = sampled->rescattered, .compacted = sampled->compacted};
    unsigned depth = relevant_depth(input);
    double expected = 1;
    for (unsigned age = 0; age < MAX_AGE; age++) {
        evidence seen = gather_evidence(input->history, depth, age);
        bool enough = seen.exposed > (double)input->settings->cohort_floor;
        double rate = enough && seen.survived < seen.exposed ? seen.survived / seen.exposed : 1;
        expected = enough && seen.broad ? rate : sampled_rate(sampled, age, fmin(rate, expected));
        curve.alive[age + 1] = age < input->settings->min_age ? 1 : curve.alive[age] * expected;
    }
    return curve;
}

static tenuring cheapest(const options *settings, const survival_curve *curve, tenuring_work prices) {
    unsigned best =
        (unsigned)cheapest_threshold(curve, &prices, (int)settings->min_age, (int)settings->max_age);
    return tenure_from(best, best == settings->min_age ? "waiting does not pay" : "waiting pays");
}

/* Offline and in the first cycles there are no samples either. So the mortality rule, which steps into ages
 * not yet seen, may go one age past what assumed costs justify. */
static tenuring without_costs(const policy_input *input, const survival_curve *curve) {
    tenuring knee = mortality_knee(input);
    tenuring priced =
        cheapest(input->settings, curve, (tenuring_work){.marked = 1, .promoted = ASSUMED_PROMOTE_COST});
    if (knee.threshold < priced.threshold)
        return priced;
    return knee.threshold <= priced.threshold + 1 ? knee
                                                  : tenure_from(priced.threshold + 1, "too few die to wait");
}

tenuring adaptive_policy(const policy_input *input) {
    const tenuring_budget *budget = &input->budget;
    survival_curve curve = estimate_survival(input);
    tenuring choice = budget->mark_cost > 0 && budget->promote_cost > 0
                          ? cheapest(input->settings, &curve, tenuring_prices(budget, usual_objects(budget)))
                          : without_costs(input, &curve);
    if (!budget->survivor_room)
        return choice;
    unsigned fitting = census_overflow_age(census_at(input->history, 0), budget->survivor_room);
    tenuring relieved = tenure_clamped(input->settings, fitting, "memory pressure");
    return relieved.threshold < choice.threshold ? relieved : choice;
}
