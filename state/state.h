/* A heap with everything that collects it. One thread, the collector's, runs every cycle; what is not said to
 * be shared below is that thread's alone. */
#pragma once

#include "evacuation/evacuation.h"
#include "formats/advice.h"
#include "formats/log_writer.h"
#include "formats/profile.h"
#include "heap/pager.h"
#include "marking/marking.h"
#include "marking/weak_roots.h"
#include "policies/sizing.h"
#include "policies/tenuring.h"

/* What threads ask of the collector's thread. See collector/pacing/control.c. */
typedef struct control {
    pthread_mutex_t lock; /* guards the plain fields */
    pthread_cond_t wake, answered;
    struct job *jobs;      /* oldest first */
    void *(*body)(void *); /* of that thread */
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

/* A stretch of the heap's occupancy, over which threads see to it that so much of the collector's work is
 * done. */
typedef struct leg {
    _Atomic size_t from, to;
    _Atomic uint64_t work_before, work; /* by the gang's count, which is NEVER until the leg has begun */
} leg;

/* The collector's thread writes it, and threads read it, relaxed: a mix of two plans misjudges one assist. */
typedef struct pace {
    _Atomic size_t threshold; /* below this occupancy there is nothing to check */
    leg gap, cycle; /* old marking's turn, up to the trigger; and the cycle, from there to the goal */
    _Atomic bool has_idle_cpu;
    _Atomic unsigned waiters; /* the threads count themselves */
    _Atomic uint64_t cycles_ended;
} pace;

typedef enum next_cycle { NEXT_YOUNG, NEXT_BOOTSTRAP, NEXT_GLOBAL } next_cycle;

/* What recent cycles measured, and what follows from it. See collector/pacing/planner.c. */
typedef struct planner {
    _Atomic size_t sample_interval; /* in bytes allocated; threads read it */
    _Atomic size_t live;            /* any thread reads it */
    size_t peaks[2];                /* of that, in the window of time under way and in the one before */
    uint64_t window_began;
    size_t old_live;  /* the part of it that was old */
    size_t inherited; /* at a fork */
    sizing plan;
    bool planned_global;
    size_t threads; /* at the latest snapshot */
    size_t young_live,
        expected_copy;      /* what stayed young, and the free bytes that the next cycle may copy into */
    size_t young_waste;     /* around what stayed young, and too small for eden to use */
    size_t survivors, base; /* of both generations: after the latest cycle, and the latest whole marking */
    double allocation_rate, growth_rate, growth; /* the last is for one cycle */
    double young_ns, young_cpu_ns, young_work_ns;
    unit_cost mark_cost, whole_cost, copy_cost;
    double sparse_share;   /* of the young bytes marked, those that took free bytes to copy */
    double recopied_share; /* of the bytes that stay young past age 0, those copied in a cycle */
    uint64_t learnt_at, allocated_when_learnt, stalled_when_learnt;
    uint64_t old_marked_at;
    uint64_t blackened_before, young_at_bootstrap; /* for the whole marking under way */
} planner;

/* The size that the heap is expected to reach in the next cycle. */
static inline size_t planner_target(const planner *p) {
    return p->plan.trigger + p->plan.runway;
}

typedef struct demography {
    pthread_mutex_t lock; /* for others to read `history` and to set the policy */
    census_history history;
    tn_policy *policy;
    void *policy_data;
    tenuring decision;
    tenuring_budget budget;  /* on which it rested */
    uint64_t previous_epoch; /* of the regions born during the last census's marking */
} demography;

/* See collector/tenuring/site_tenuring.h. */
typedef struct site_tenuring {
    _Atomic bool on;           /* threads read it, relaxed, like the next */
    _Atomic uint64_t snapshot; /* the latest cycle's number; written in its first pause */
    _Atomic uint64_t clock;    /* the bytes allocated by then; likewise */
    uint64_t interval;         /* and since the snapshot before */
    site *listed;              /* those with new samples */
    traffic allocated, survivors;
    age_set usual;
} site_tenuring;

typedef struct sampling {
    double tenuring_age; /* bytes allocated between a birth and its promotion, lately */
    site *judged;
    advice advice; /* constant */
    bool advice_checked;
    profile *profile; /* under the weak roots' lock, like the flag below */
    bool profile_finished;
    tn_heap *next_profiled;
} sampling;

/* See collector/reclaimer.h. */
typedef struct reclaimer {
    pthread_mutex_t lock; /* guards the plain fields, and writes to the atomics, which any thread reads */
    pthread_cond_t wake, caught_up;
    weak_root *first, *last; /* the callbacks that are due, oldest first */
    bool busy;               /* the first is running */
    uint64_t queued;         /* how many have ever been due */
    uint64_t awaited;        /* the least count of finished ones that a thread waits for, or 0 */
    _Atomic uint64_t finished;
    pthread_t thread;
    _Atomic bool running, closing;
} reclaimer;

/* See collector/pacing/external.h. All zero is the initial state. Every access to the atomics is relaxed. */
typedef struct external {
    /* Any thread adds to these, and the one that runs callbacks takes away. */
    _Atomic size_t bytes;   /* declared, and not yet called back: the statistic */
    _Atomic size_t backlog; /* the weight of the callbacks that are due */

    _Atomic int64_t credit; /* the other way round: the weight that may be registered despite a backlog */
    _Atomic bool asked;     /* for a cycle, since the latest sweep, which clears it */

    /* The collector's thread writes these at each sweep. Threads read the atomics. */
    size_t young_live, old_live;
    _Atomic size_t room, kept, old_overshoot;
    _Atomic bool old_due;
} external;

/* The collector's thread writes these, except that threads add their own stalls. Any thread reads them. */
typedef struct totals {
    _Atomic uint64_t young_cycles, old_cycles, mixed_cycles, degenerated_cycles, full_cycles;
    _Atomic uint64_t marked, marked_young, copied, promoted, promoted_in_place;
    _Atomic uint64_t stall_ns, longest_stall_ns, threshold, sites_pretenured, sites_reverted;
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
    bool old_at_start; /* there was an old generation */
    phase phase;
    uint64_t phase_started_at, phase_started_cpu, phase_started_work;
    uint64_t phase_cpu[PHASE_COUNT], work_ns;
} cycle;

struct tn_heap {
    heap heap;
    options settings; /* constant, with every default resolved */
    bool fits_workers_to_idle_cpus;
    uint64_t created_at;
    meta_arena arena;
    event_log *log;

    world world;
    gang gang;
    root_table roots;
    pin_table pins;
    fiber_table fibers;
    weak_root_table weak_roots;
    marking marking;
    evacuation evacuation;

    control control;
    planner planner;
    pace pace;
    pager pager;
    demography demography;
    site_tenuring site_tenuring;
    sampling sampling;
    reclaimer reclaimer;
    external external;
    totals totals;
    slips slips;

    uint64_t snapshots, records; /* how many have been taken, and logged */
    uint64_t counted_cpu;        /* of the collector's thread */
    cycle_event recorded;        /* the totals at the latest record */
    bool marking_old;
    cycle old_cycle;
};

/* Whether a slot may hold this word by the leave of foreign=on. */
static inline bool is_foreign(const tn_heap *c, uintptr_t word) {
    return c->settings.foreign && !heap_contains(&c->heap, word);
}

static inline uint64_t collector_time(const tn_heap *c) {
    return now_ns() - c->created_at;
}

/* For a call that was held up. */
static inline void collector_note_stall(tn_heap *c, uint64_t ns) {
    add_relaxed(&c->totals.stall_ns, ns);
    for (uint64_t longest = load_relaxed(&c->totals.longest_stall_ns);
         ns > longest && !atomic_compare_exchange_weak(&c->totals.longest_stall_ns, &longest, ns);)
        continue;
}

/* Does for a thread, whether it is leaving or was lost in a fork, all that a handshake could ask. The context
 * is the tn_heap. */
void collector_farewell(void *context, tn_thread *t);

static inline shadow *shadow_of(tn_heap *c) {
    return &c->evacuation.shadow;
}
