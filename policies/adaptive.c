/* The default policy: the threshold at which a surviving byte is expected to cost the collector least.
 *
 * With S(a) the share of a cohort of min_age that lives to age a, threshold T costs
 *
 *     keep_cost * (S(min_age + 1) + ... + S(T)) + promote_cost * S(T)
 *
 * for each byte. Taking the minimum over every T, rather than stopping where mortality first falls, finds the
 * queue whose items all live three cycles.
 *
 * Past the threshold there are only witnesses to go by: a few regions that the collector leaves young. Dead
 * old objects can keep those alive, so their deaths are believed and their survival is not. Until much of a
 * cohort has been seen to pass an age, it is expected to die there as fast as at the age before; which makes
 * the policy try. */
#include "policies/policy.h"

static const double DECAY = 0.6;                /* the weight of a census against the one after it */
static const double ASSUMED_PROMOTE_COST = 4.0; /* in cycles of keeping, until both costs are measured */

static const double NEW_PHASE_GROWTH = 3;
static const double BROAD_SHARE = 0.125; /* of the cohort of age 1 */

typedef struct survival {
    double rate[MAX_AGE]; /* from each age to the next */
} survival;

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
    bool broad; /* not from witnesses alone */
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

static survival estimate_survival(const policy_input *input) {
    survival curve = {0};
    unsigned depth = relevant_depth(input);
    double expected = 1;
    for (unsigned age = 0; age < MAX_AGE; age++) {
        evidence seen = gather_evidence(input->history, depth, age);
        bool enough = seen.exposed > (double)input->settings->cohort_floor;
        double rate = enough && seen.survived < seen.exposed ? seen.survived / seen.exposed : 1;
        expected = curve.rate[age] = (enough && seen.broad) || rate < expected ? rate : expected;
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
