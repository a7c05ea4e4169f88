#include "tools/offline_policy.h"

#include "tools/command.h"

void offline_policy_start(offline_policy *policy, const options *settings) {
    *policy = (offline_policy){.settings = settings, .decision = tenuring_initial(settings)};
}

census *offline_policy_step(offline_policy *policy, const census *counted, uint64_t survivor_room) {
    census *kept = census_record(&policy->history, counted);
    tenuring_budget budget = {.survivor_room = survivor_room};
    policy->decision = tenuring_decide(policy->settings, &policy->history, policy->decision, &budget);
    return kept;
}

void promote_cohorts(census *counted, age_set ages) {
    for (unsigned age = 0; age < TN_AGES; age++)
        counted->promoted[age] = ages >> age & 1 ? counted->bytes[age] : 0;
}

void warn_if_budget_is_missing(const options *settings, uint64_t survivor_room) {
    if (settings->policy == POLICY_FEEDBACK && !settings->survivor_budget && !survivor_room)
        command_warn("policy=feedback has no survivor_budget, so every census fits");
}
