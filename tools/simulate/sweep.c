#include "tools/simulate/sweep.h"

#include "census/census.h"

#include <math.h>

enum { ROUNDED_BITS = 4 };

/* Keeps the leading bits, so that the budget reads as 24M rather than 25734144. */
static uint64_t round_down(uint64_t bytes) {
    unsigned shift = 0;
    while (bytes >> shift >> ROUNDED_BITS)
        shift++;
    return bytes >> shift << shift;
}

void sweep_run(sweep *out, const scavenger *prepared, const options *settings) {
    options varied = *settings;
    out->count = 0;

    varied.policy = POLICY_FIXED;
    for (varied.tenuring_age = 0; varied.tenuring_age < TN_AGES; varied.tenuring_age++)
        out->points[out->count++] =
            (sweep_point){POLICY_FIXED, varied.tenuring_age, scavenger_run(prepared, &varied)};

    /* The budgets rise by steps of the root of two to the largest census, past which they change nothing. */
    double largest = (double)out->points[MAX_AGE].result.pause_max;
    varied = *settings;
    varied.policy = POLICY_FEEDBACK;
    varied.survivor_budget = 0;
    for (int step = SWEEP_BUDGETS - 1; step >= 0; step--) {
        uint64_t budget = round_down((uint64_t)(largest * exp2(-step / 2.0)));
        if (budget == varied.survivor_budget)
            continue;
        varied.survivor_budget = budget;
        out->points[out->count++] = (sweep_point){POLICY_FEEDBACK, budget, scavenger_run(prepared, &varied)};
    }
}
