/* A heap with everything that collects it. It only holds the modules: each declares its own state, and was
 * handed its collaborators by mutator/lifecycle.c. No subfolder of this one may include it. */
#pragma once

#include "collector/cycle_state.h"
#include "collector/pacing/pressure.h"
#include "collector/reclaimer.h"
#include "collector/steering_state.h"
#include "collector/tenuring/lifetimes.h"
#include "collector/verification/burial.h"
#include "collector/verification/slips.h"
#include "collector/verification/verifier.h"
#include "evacuation/aging.h"
#include "heap/pager.h"

struct tn_heap {
    heap heap;
    options settings; /* those in force, with every default resolved */
    steering_state steering;
    meta_arena arena;
    launcher launcher;
    pager pager;

    world world;
    gang gang;
    root_table roots;
    handle_table handles;
    pin_table pins;
    fiber_table fibers;
    weak_root_table weak_roots;
    marking marking;
    evacuation evacuation;
    aging aging;

    /* Verification. */
    warnings warnings;
    plain_pointers plain_pointers;
    slips slips;
    burial burial;
    verifier verifier;

    /* Observation. */
    journal journal;
    stalls stalls;
    recorder recorder;
    sampler sampler;
    profiler profiler;

    /* Pacing. */
    control control;
    pacer pacer;
    planner planner;
    external external;
    pressure pressure;

    lifetimes lifetimes;
    reclaimer reclaimer;
    cycle_state cycles;

    _Atomic bool short_runs_gave_up; /* any thread sets it; see mutator/short_runs.h */
};

/* Does for a thread, whether it is leaving or was lost in a fork, all that a handshake could ask. The context
 * is the tn_heap. */
void collector_farewell(void *context, tn_thread *t);

static inline shadow *shadow_of(tn_heap *collector) {
    return &collector->evacuation.shadow;
}
