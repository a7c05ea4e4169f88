/* What the tenuring policies share. Each has a file of its own. */
#pragma once

#include "base/options/options.h"
#include "census/census.h"
#include "policies/costs.h"

typedef struct tenuring {
    unsigned threshold;
    age_set promoted;   /* ages_from(threshold), except under strategy=cpu */
    const char *reason; /* a few static words, for the log */
} tenuring;

typedef struct policy_input {
    const options *settings;
    const census_history *history;
    tenuring previous;
    tenuring_budget budget; /* survivor_room reflects the option survivor_budget */
} policy_input;

#define DECLARE_POLICY(constant, name, function) tenuring function(const policy_input *input);
BUILT_IN_POLICIES(DECLARE_POLICY)

/* The mortality rule under strategy=memory. */
tenuring mortality_knee(const policy_input *input);

static inline tenuring tenure_from(unsigned threshold, const char *reason) {
    return (tenuring){.threshold = threshold, .promoted = ages_from(threshold), .reason = reason};
}

static inline tenuring tenure_clamped(const options *settings, unsigned threshold, const char *reason) {
    if (threshold < settings->min_age)
        threshold = settings->min_age;
    if (threshold > settings->max_age)
        threshold = settings->max_age;
    return tenure_from(threshold, reason);
}

static inline uint64_t survivor_room(const options *settings, const tenuring_budget *budget) {
    return settings->survivor_budget ? settings->survivor_budget : budget->survivor_room;
}
