/* Generational Shenandoah's rule: a cohort stays young for as long as it is still dying. */
#include "policies/policy.h"

static bool is_dying(const policy_input *input, unsigned age) {
    return census_mortality(input->history, age) > input->settings->mortality;
}

tenuring mortality_knee(const policy_input *input) {
    const options *settings = input->settings;
    const census *before = census_at(input->history, 1);

    /* Cohorts past the previous threshold shrank by promotion, which must not be taken for death. */
    unsigned age =
        input->previous.threshold < settings->max_age ? input->previous.threshold : settings->max_age;
    for (; age > 0 && age >= settings->min_age; age--)
        if (before->bytes[age - 1] > settings->cohort_floor && is_dying(input, age))
            return tenure_clamped(settings, age + 1, "younger cohorts still die");
    return tenure_from(settings->min_age, "no cohort is dying");
}

/* The threshold that this reports is the youngest age promoted. */
static tenuring judge_each_cohort(const policy_input *input) {
    tenuring decision = tenure_from(input->settings->max_age, "each cohort judged alone");
    for (unsigned age = input->settings->max_age; age-- > input->settings->min_age;) {
        if (!is_dying(input, age)) {
            decision.threshold = age;
            decision.promoted |= (age_set)(1U << age);
        }
    }
    return decision;
}

tenuring mortality_policy(const policy_input *input) {
    return input->settings->strategy == STRATEGY_CPU ? judge_each_cohort(input) : mortality_knee(input);
}
