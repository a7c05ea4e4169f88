#include "policies/tenuring.h"

#include <string.h>

#define POLICY_FUNCTION(constant, name, function) function,

tenuring tenuring_initial(const options *settings) {
    return tenure_from(settings->tenuring_age, "initial");
}

tenuring tenuring_decide(const options *settings, const census_history *history, tenuring previous,
                         const tenuring_budget *budget) {
    static tenuring (*const policies[])(const policy_input *) = {BUILT_IN_POLICIES(POLICY_FUNCTION)};
    policy_input input = {settings, history, previous, *budget};
    input.budget.survivor_room = survivor_room(settings, budget);
    return policies[settings->policy](&input);
}

tenuring tenuring_ask(tn_policy *policy, void *data, const options *settings, const census_history *history,
                      tenuring previous, const tenuring_budget *budget) {
    uint64_t censuses[CENSUS_HISTORY][TN_AGES];
    for (unsigned back = 0; back < CENSUS_HISTORY; back++)
        memcpy(censuses[back], census_at(history, back)->bytes, sizeof censuses[back]);
    unsigned depth = census_depth(history);
    tn_policy_input input = {
        .censuses = (const uint64_t(*)[TN_AGES])censuses,
        .census_count = depth ? depth : 1,
        .threshold = previous.threshold,
        .survivor_budget = survivor_room(settings, budget),
    };
    return tenure_clamped(settings, policy(&input, data), "registered policy");
}
