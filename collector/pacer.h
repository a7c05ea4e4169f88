/* The threads' side of pacing: starting a cycle in time, and helping one that is falling behind. */
#pragma once

#include "collector/collector.h"

/* The thread is about to allocate this many more bytes. Its buffer is unloaded. It may reach a safepoint. */
void pacer_charge(tn_thread *t, size_t bytes);

/* For a thread that found no room: helps to the end of the cycle, if that is not long. True if there is room
 * now. */
bool pacer_see_cycle_out(tn_thread *t);
