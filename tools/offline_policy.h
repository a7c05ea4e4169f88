/* The library's tenuring policies, driven without a heap. */
#pragma once

#include "policies/tenuring.h"

typedef struct offline_policy {
    const options *settings;
    census_history history;
    tenuring decision; /* the latest */
} offline_policy;

void offline_policy_start(offline_policy *policy, const options *settings);

/* Updates the decision. Returns the history's copy of `counted`, for its promotions. `survivor_room` is 0
 * if it is not known. */
census *offline_policy_step(offline_policy *policy, const census *counted, uint64_t survivor_room);

/* Notes that all of each cohort in `ages` left the young generation. */
void promote_cohorts(census *counted, age_set ages);

/* With no heap, there is no size to take feedback's default budget from. */
void warn_if_budget_is_missing(const options *settings, uint64_t survivor_room);
