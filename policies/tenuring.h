/* Tenuring policies: from the census history and a budget to the ages that are promoted. */
#pragma once

#include "policies/policy.h"

tenuring tenuring_initial(const options *settings);

/* The decision of the policy that `settings` names, given the latest census in `history`. */
tenuring tenuring_decide(const options *settings, const census_history *history, tenuring previous,
                         const tenuring_budget *budget);

/* The same for a policy that a user registered. */
tenuring tenuring_ask(tn_policy *policy, void *data, const options *settings, const census_history *history,
                      tenuring previous, const tenuring_budget *budget);
