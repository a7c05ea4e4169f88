/* One trace under every fixed age, and under a range of feedback budgets. */
#pragma once

#include "tools/simulate/scavenger.h"

enum { SWEEP_BUDGETS = 12, SWEEP_POINTS_MAX = TN_AGES + SWEEP_BUDGETS };

typedef struct sweep_point {
    policy_choice policy; /* fixed or feedback */
    uint64_t setting;     /* its tenuring_age or survivor_budget */
    outcome result;
} sweep_point;

typedef struct sweep {
    sweep_point points[SWEEP_POINTS_MAX];
    size_t count;
} sweep;

void sweep_run(sweep *out, const scavenger *prepared, const options *settings);
