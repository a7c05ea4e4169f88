/* Changing the options of a running heap, as the program asks and as the machine's limits move.
 *
 *     1. Under the lock, whoever has a change amends the options as given, resolves their defaults, and
 * checks them. Opening the log is the last step that can fail, so a refusal leaves no trace.
 *     2. It accepts them, and stores those that take effect at once in the heap's `settings`.
 *     3. Between two cycles, the collector's thread stores the rest there, and brings into line what was
 *        derived from them. So no cycle sees two values of one option.
 *
 * Every option that can change is an atomic, and modules read `settings` afresh, so they need no hook.
 *
 * The heap's capacity follows max_heap up at once, and down as cycles free the memory above it. */
#pragma once

#include "collector/steering_state.h"

void steering_init(steering_state *s, const options *given);

/* Whether a log or a profile may be written to `path`, which may be empty. */
bool steering_check_output(const options *settings, const char *path, const char *what, tn_error *error);

/* Has the log go where `wanted` says, from this time on the journal's clock. */
bool steering_open_log(tn_heap *collector, const options *wanted, uint64_t time, tn_error *error);

typedef enum change_result {
    CHANGE_ACCEPTED,
    CHANGE_RESIZES, /* it is accepted, and has a new max_heap or min_heap */
    CHANGE_REFUSED,
    CHANGE_NEEDS_MARKING /* only the live data can tell, and it has not `just_marked` */
} change_result;

/* Steps 1 and 2, for any thread, which then announces the change to the collector's. */
change_result steering_change(tn_heap *collector, const char *text, bool just_marked, tn_error *error);

/* The rest are for the collector's thread, between cycles. Steps 1 and 2 for the machine's limits, if it is
 * time to look at them. Returns whether there is anything to adopt. */
bool steering_follow_machine(tn_heap *collector);

/* Step 3. Returns whether a limit has fallen so far that the heap needs a cycle to get under it. */
bool steering_adopt(tn_heap *collector);

void steering_after_cycle(tn_heap *collector);
