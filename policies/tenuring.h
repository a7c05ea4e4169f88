/* Tenuring policies: from the census history and a budget to the ages that are promoted. */
#pragma once

#include "base/options.h"
#include "census/census.h"

/* What the heap can afford and what its work has cost. A field that is not known is 0. */
typedef struct tenuring_budget {
    uint64_t survivor_room; /* young survivors beyond this leave too little room to allocate */
    double keep_cost;       /* collector nanoseconds to keep one live byte young for one more cycle */
    double promote_cost;    /* old-generation nanoseconds that promoting one byte causes */
} tenuring_budget;

typedef struct tenuring {
    unsigned threshold;
    age_set promoted;   /* ages_from(threshold), except under strategy=cpu */
    const char *reason; /* a few static words, for the log */
} tenuring;

tenuring tenuring_initial(const options *settings);

/* The decision of the policy that `settings` names, given the latest census in `history`. */
tenuring tenuring_decide(const options *settings, const census_history *history, tenuring previous,
                         const tenuring_budget *budget);

/* The same for a policy that a user registered. */
tenuring tenuring_ask(tn_policy *policy, void *data, const options *settings, const census_history *history,
                      tenuring previous, const tenuring_budget *budget);
