/* The default policy: for each population, the choice that policies/costs.h expects to cost least.
 *
 * Populations nest. A line of source is part of the heap, and what it allocates for one caller is part of the
 * line. Each follows the one around it, unless a choice of its own is clearly cheaper, even after the
 * dispatch for telling its objects apart. So a site is split only where its callers explain a mixture.
 *
 * A curve can mislead: promoting a parent early makes its children look immortal. So each change is on trial
 * for a while. If the work that is then measured is dearer than that measured before, the change is undone,
 * and barred for longer each time. */
#pragma once

#include "policies/policy.h"

typedef struct site_limits {
    tenuring_choice least, most;
    bool at_start_up; /* the survivors are promoted as soon as they may be */
} site_limits;

site_limits site_limits_after(const options *settings, const census_history *history,
                              const tenuring_budget *budget);

typedef struct site_input {
    survival_curve curve;
    tenuring_work prices;
    unsigned free_waiting;
    double nepotism; /* as in the budget */
    site_limits limits;
    tenuring_choice inherited;
    double dispatch_cost; /* for each of its bytes, if it makes a choice of its own */
} site_input;

/* All zero means that there is none yet. */
typedef struct site_decision {
    const char *reason; /* a few static words, for the log */
    tenuring_choice choice;
    struct {
        unsigned left; /* judgments */
        tenuring_choice replaced;
        tenuring_work before;
        double survival; /* at age 0, on which that work rested */
    } trial;
    struct {
        unsigned left, failures;
        tenuring_choice failed, restored; /* it rules out the first, and all beyond it */
    } bar;
} site_decision;

site_decision site_policy(const site_input *in, site_decision previous);

/* The limits on a population's parts, which may not do what it is barred from. */
site_limits site_limits_within(site_limits limits, const site_decision *decision);

/* The mean bytes between the samples that the policy needs in a heap of this size, once no choice has changed
 * for so many cycles. */
size_t site_sample_interval(size_t heap_size, const tenuring_budget *budget, uint64_t quiet_cycles);
