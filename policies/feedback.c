/* Ungar and Jackson's demographic feedback: promote only as many of the oldest cohorts as it takes for the
 * rest to fit the budget. */
#include "policies/policy.h"

tenuring feedback_policy(const policy_input *input) {
    uint64_t budget = input->budget.survivor_room ? input->budget.survivor_room : UINT64_MAX;
    unsigned age = census_overflow_age(census_at(input->history, 0), budget);
    return tenure_clamped(input->settings, age,
                          age < TN_AGES ? "survivors exceed the budget" : "survivors fit");
}
