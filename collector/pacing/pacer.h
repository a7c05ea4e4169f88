/* Pacing: starting a cycle in time, and keeping threads from outrunning it. */
#pragma once

#include "state/state.h"

/* For the collector's thread, as it plans. `old_work` is what old marking must do before the trigger, if any.
 */
void pacer_plan(tn_heap *c, const sizing *plan, uint64_t cycle_work, uint64_t old_work);

/* As a cycle begins; `hidden` bytes have just become occupied, but will be free again when it ends. */
void pacer_begin_cycle(tn_heap *c, size_t hidden, uint64_t least_work);
void pacer_end_cycle(tn_heap *c);

/* For a thread that is about to allocate this many more bytes, with its buffer unloaded. It may reach a
 * safepoint. */
void pacer_charge_slowly(tn_thread *t, size_t bytes);

static inline void pacer_charge(tn_thread *t, size_t bytes) {
    if (RARELY(heap_occupied(t->heap) + bytes >= load_relaxed(&t->collector->pace.threshold)))
        pacer_charge_slowly(t, bytes);
}

/* For a thread that found no room within max_heap: helps until there is, and returns true; unless whole
 * cycles make too little, or the collector stands still. */
bool pacer_await_room(tn_thread *t, space where, size_t size);
