/* Pacing: starting a cycle in time, and having each thread pay for what it allocates meanwhile. */
#pragma once

#include "collector/pacing/control.h"
#include "marking/weak_roots.h"
#include "policies/pacing.h"

/* A pacing_leg that threads can read. */
typedef struct shared_leg {
    _Atomic uint64_t from, to, work;
    _Atomic uint64_t work_before; /* by the gang's count; NEVER until the leg has begun */
} shared_leg;

/* The heap's occupancy runs through the first two, and the weight of callbacks through the third. */
typedef enum leg_kind { LEG_OLD_MARKING, LEG_CYCLE, LEG_EXTERNAL, LEGS } leg_kind;

typedef struct pacer {
    const heap *heap;
    const world *world;
    const weak_root_table *weak_roots;
    gang *gang;
    control *control;
    stalls *stalls;

    /* The collector's thread writes these, and threads read them, relaxed: a mix of two plans misjudges one
     * assist. */
    _Atomic size_t threshold; /* below this occupancy there is nothing to pay */
    shared_leg legs[LEGS];
    _Atomic double ns_per_work;
    _Atomic double slowness; /* 1, or more on a machine whose work takes that many times longer still */
    _Atomic uint64_t cycles_ended;
    _Atomic uint64_t refusal; /* while gc_time_limit is exceeded: a number for the latest such finding */

    /* Threads write these, relaxed. */
    _Alignas(CACHE_LINE) _Atomic unsigned waiters;
    _Atomic bool short_of_room; /* a cycle has left too little within max_heap; a whole marking clears it */
    _Atomic size_t stacks;      /* the sizes of those whose threads allocated during the cycle */
} pacer;

void pacer_init(pacer *pacer, const heap *heap, const world *world, const weak_root_table *weak_roots,
                gang *gang, control *control, stalls *stalls);
void pacer_restart_after_fork(pacer *pacer); /* in the child, where no thread is waiting */

/* For the collector's thread. `external_kept` is the weight of callbacks that a cycle has already seen. */
void pacer_plan(pacer *pacer, const pacing_plan *plan, double ns_per_work, double slowness,
                size_t external_kept);
void pacer_begin_cycle(pacer *pacer);
void pacer_end_cycle(pacer *pacer);

/* What has been done since the plan. Before a cycle begins, that is old marking. */
static inline uint64_t pacer_old_work(const pacer *pacer) {
    return load_relaxed(&pacer->gang->work) - load_relaxed(&pacer->legs[LEG_OLD_MARKING].work_before);
}

static inline size_t pacer_take_stacks(pacer *pacer) {
    return atomic_exchange_explicit(&pacer->stacks, 0, memory_order_relaxed);
}

/* Those that are running, or would be if they were not waiting for memory. */
static inline unsigned pacer_threads(const pacer *pacer) {
    return load_relaxed(&pacer->world->running) + load_relaxed(&pacer->waiters);
}

/* The rest are for a thread whose buffer is unloaded, and may reach a safepoint. */

/* Whether the thread may allocate this many more bytes for nothing. If so, it is having its turn. */
static inline bool pacer_waives(const pacer *pacer, tn_thread *t, size_t bytes) {
    if (RARELY(heap_occupied(pacer->heap) + bytes >= load_relaxed(&pacer->threshold)))
        return false;
    t->pacing.is_queued = false;
    return true;
}

bool pacer_charge_slowly(pacer *pacer, tn_thread *t, size_t bytes);

/* Before it allocates this many more bytes. False if gc_time_limit refuses them. */
static inline bool pacer_charge(pacer *pacer, tn_thread *t, size_t bytes) {
    return pacer_waives(pacer, t, bytes) || pacer_charge_slowly(pacer, t, bytes);
}

/* After it has registered a callback. */
void pacer_charge_external(pacer *pacer, tn_thread *t, size_t weight);

/* When it found no room within max_heap: waits until there is. False if there will be none. */
bool pacer_make_room(pacer *pacer, tn_thread *t, size_t size, unsigned attempt);
