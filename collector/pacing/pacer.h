/* Pacing: starting a cycle in time, and keeping threads from outrunning it. */
#pragma once

#include "collector/pacing/control.h"
#include "heap/pager.h"
#include "policies/sizing.h"

/* A stretch of the heap's occupancy, over which threads see to it that so much of the collector's work is
 * done. */
typedef struct leg {
    _Atomic size_t from, to;
    _Atomic uint64_t work_before, work; /* by the gang's count, which is NEVER until the leg has begun */
} leg;

/* The collector's thread writes it, and threads read it, relaxed: a mix of two plans misjudges one assist. */
typedef struct pacer {
    const heap *heap;
    const world *world;
    gang *gang;
    pager *pager;
    control *control;
    stalls *stalls;

    _Atomic size_t threshold; /* below this occupancy there is nothing to check */
    leg old_marking,
        cycle; /* old marking's turn, up to the trigger; and the cycle, from there to the paced goal */
    _Atomic bool has_idle_cpu;
    _Atomic unsigned waiters; /* the threads count themselves */
    _Atomic uint64_t cycles_ended;
} pacer;

void pacer_init(pacer *pacer, const heap *heap, const world *world, gang *gang, pager *pager,
                control *control, stalls *stalls);
void pacer_restart_after_fork(pacer *pacer); /* in the child, where no thread is waiting */

/* For the collector's thread, as it plans. `old_work` is what old marking must do before the trigger, if any.
 */
void pacer_plan(pacer *pacer, const sizing *plan, uint64_t cycle_work, uint64_t old_work, bool has_idle_cpu);

void pacer_begin_cycle(pacer *pacer, uint64_t least_work);
void pacer_end_cycle(pacer *pacer);

/* For a thread that is about to allocate this many more bytes, with its buffer unloaded. It may reach a
 * safepoint. */
void pacer_charge_slowly(pacer *pacer, tn_thread *t, size_t bytes);

static inline void pacer_charge(pacer *pacer, tn_thread *t, size_t bytes) {
    if (RARELY(heap_occupied(t->heap) + bytes >= load_relaxed(&pacer->threshold)))
        pacer_charge_slowly(pacer, t, bytes);
}

/* For a thread that found no room within max_heap: helps until there is, and returns true; unless whole
 * cycles make too little, or the collector stands still. */
bool pacer_await_room(pacer *pacer, tn_thread *t, size_t size);
