/* The baseline: one age, whatever the census shows. */
#include "policies/policy.h"

tenuring fixed_policy(const policy_input *input) {
    return tenure_from(input->settings->tenuring_age, "fixed");
}
