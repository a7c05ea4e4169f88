/* The threads' side of pacing: starting a cycle in time, and helping one that is falling behind. */
#pragma once

#include "collector/collector.h"

void pacer_charge_past_trigger(tn_thread *t, size_t bytes, size_t available);

/* The thread is about to allocate this many more bytes. Its buffer is unloaded. It may reach a safepoint. */
static inline void pacer_charge(tn_thread *t, size_t bytes) {
    size_t available = heap_available(t->heap);
    if (RARELY(available <= load_relaxed(&t->collector->planner.trigger)))
        pacer_charge_past_trigger(t, bytes, available);
}

/* For a thread that found no room: helps to the end of the cycle, unless it is left with nothing to do for
 * long. True if there is room now. */
bool pacer_see_cycle_out(tn_thread *t);
