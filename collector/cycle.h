/* The cycles. Each runs on the collector's thread, with the world running or stopped. */
#pragma once

#include "state/state.h"

/* A young, mixed or global cycle. `y` has been begun, and is ended by the caller. */
void cycle_collect(cycle *y, bool starts_old);

/* With the world stopped. */
void cycle_compact(cycle *y);

/* Goes on with old marking until it is done or, if it `may_yield`, until something is more urgent. */
void cycle_continue_old(tn_heap *c, bool may_yield);

/* Shared by the three. */
void cycle_mark(cycle *y, unsigned collects, unsigned traces);
uint64_t cycle_finish_marking(cycle *y, trace *tr); /* returns the bytes marked */
