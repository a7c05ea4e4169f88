/* The cycles. Each runs on the collector's thread, with the world running or stopped. */
#pragma once

#include "collector/collector.h"

/* Every cycle lies between these two. The second counts it, and logs it. */
void cycle_begin(cycle *cycle, tn_heap *collector, const cycle_plan *plan);
void cycle_end(cycle *cycle);

/* A young or global cycle. */
void cycle_collect(cycle *cycle);

/* A full one, with the world stopped. */
void cycle_compact(cycle *cycle);

/* Go on with the old cycle: until something is more urgent, and until it has ended. */
void cycle_continue_old(tn_heap *collector);
void cycle_finish_old(tn_heap *collector);

/* The steps that the kinds share: 1 to 3, and 4 and 5. The second returns the bytes marked. */
void cycle_mark(cycle *cycle);
uint64_t cycle_finish_marking(cycle *cycle, trace *tr);
