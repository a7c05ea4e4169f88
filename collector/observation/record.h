/* Timing a cycle's phases, and logging it. */
#pragma once

#include "state/state.h"

void record_begin(cycle *y, tn_heap *c, cycle_kind kind, const char *cause);

/* Ends the current phase and starts `next`. PHASE_COUNT stands for none, as when old marking yields. */
void record_phase(cycle *y, phase next);

/* Counts the cycle in the statistics, and logs it. */
void record_end(cycle *y);

uint64_t record_cpu(const cycle *y);
