/* A heap with everything that collects it. One thread, the collector's, runs every cycle; what is not said to
 * be shared below is that thread's alone. */
#pragma once

#include "base/profile.h"
#include "collector/events.h"
#include "evacuation/evacuation.h"
#include "marking/marking.h"
#include "marking/watches.h"
#include "policies/advice.h"
#include "policies/tenuring.h"

/* What threads ask of the collector's thread. See control.c. */
typedef struct control {
    pthread_mutex_t lock; /* guards the plain fields */
    pthread_cond_t wake, answered;
    struct job *jobs; /* oldest first */
    pthread_t thread;
    bool running;
    _Atomic bool closing; /* written under the lock, like the next */
    _Atomic bool has_jobs;
    _Atomic bool cycle_wanted; /* any thread sets it; the collector's clears it */
    _Atomic unsigned demanded; /* the same, for the generations to be marked however much room there is */
} control;

/* Decaying totals. Their ratio weighs each cycle by its bytes, so a small one's overhead counts little. */
typedef struct unit_cost {
    double ns, bytes;
} unit_cost;

/* When cycles start and when threads must help, from what recent cycles measured. See planner.c. */
typedef struct planner {
    _Atomic size_t trigger, runway;   /* in available bytes; threads read them */
    _Atomic size_t sample_interval;   /* in bytes allocated; threads read it */
    size_t target, old_live;          /* the size aimed for, and what the latest old marking left */
    size_t young_live, expected_copy; /* what stayed young, and what the next cycle may copy */
    double allocation_rate, cycle_ns, cycle_cpu_ns;
    unit_cost mark_cost, copy_cost;
    double sparse_share;   /* of the young bytes marked, those worth copying */
    double recopied_share; /* of the bytes that stay young past age 0, those copied in a cycle */
    uint64_t planned_at, allocated_at_plan;
    uint64_t old_marked_at;
    size_t old_before_marking;
    double old_yield; /* the share of its growth that the latest old marking won back */
    double old_rent;  /* nanoseconds of young cycles that the growth since is thought to have caused */
} planner;

typedef struct demography {
    pthread_mutex_t lock; /* for others to read `history` and to set the policy */
    census_history history;
    tn_policy *policy;
    void *policy_data;
    tenuring decision;
    uint64_t previous_epoch; /* of the regions born during the last census's marking */
} demography;

typedef struct sampling {
    double tenuring_age; /* bytes allocated between a birth and its promotion, lately */
    site *judged;
    advice advice; /* constant */
    bool advice_checked;
    profile *profile; /* under the watch table's lock, like the flag below */
    bool profile_finished;
    tn_heap *next_profiled;
} sampling;

/* The thread that runs tn_on_reclaim callbacks. */
typedef struct reclaimer {
    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t wake;
    watch *due;
    pthread_t thread;
    bool running, closing;
} reclaimer;

/* The collector's thread writes these, except that threads add their own stalls. Any thread reads them. */
typedef struct totals {
    _Atomic uint64_t young_cycles, old_cycles, mixed_cycles, degenerated_cycles, full_cycles;
    _Atomic uint64_t marked, marked_young, copied, promoted, promoted_in_place;
    _Atomic uint64_t stall_ns, threshold, sites_pretenured, sites_reverted;
} totals;

enum { MOST_WARNINGS = 16 };

/* For naming a program's own bugs. See slips.h. */
typedef struct slips {
    _Atomic uintptr_t warned[MOST_WARNINGS]; /* topics; any thread adds one, by CAS */
    _Atomic bool impatient;                  /* any thread sets it: allocations no longer wait for cycles */
    size_t search_debt;                      /* in bytes */
} slips;

/* A cycle in the making: its record, and the clocks that the record is made from. */
typedef struct cycle {
    tn_heap *collector;
    cycle_event event;
    uint64_t number; /* counts the snapshots of the stacks */
    uint64_t clock;  /* bytes allocated when its snapshot was taken */
    uint64_t epoch;  /* of the regions born during its marking */
    census *census;  /* in the history */
    bool requested, wants_witnesses, evacuated_old;
    phase phase;
    uint64_t phase_started_at, phase_started_cpu;
    uint64_t phase_cpu[PHASE_COUNT];
} cycle;

struct tn_heap {
    heap heap;
    options settings; /* constant, with every default resolved */
    bool fits_workers_to_idle_cpus;
    uint64_t created_at;
    meta_arena arena;
    reaper *reaper;
    event_log *log;

    world world;
    gang gang;
    root_table roots;
    pin_table pins;
    watch_table watches;
    marking marking;
    evacuation evacuation;

    control control;
    planner planner;
    demography demography;
    sampling sampling;
    reclaimer reclaimer;
    totals totals;
    slips slips;

    uint64_t snapshots, records; /* how many have been taken, and logged */
    uint64_t counted_cpu;        /* of the collector's thread */
    cycle_event recorded;        /* the totals at the latest record */
    bool marking_old;
    cycle old_cycle;
};

static inline uint64_t collector_time(const tn_heap *c) {
    return now_ns() - c->created_at;
}

/* Does for a thread, whether it is leaving or was lost in a fork, all that a handshake could ask. The context
 * is the tn_heap. */
void collector_farewell(void *context, tn_thread *t);
