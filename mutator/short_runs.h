/* With continuous=on and verify=on: a program can end before its first cycle does, and then nothing would
 * have moved or been checked. So its early allocations wait for cycles, and its exit for one last check. */
#pragma once

#include "collector/collector.h"

/* After the heap's `count`th allocation, on the thread that made it. */
void short_runs_await_cycle(tn_heap *collector, uint64_t count);
