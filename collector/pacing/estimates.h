/* What recent cycles say of the live data, of the program's rates and of the collector's costs. */
#pragma once

#include "collector/observation/record.h"
#include "collector/pacing/cycle_plan.h"
#include "evacuation/selection.h"

/* Decaying totals. Their ratio weighs each cycle by its bytes, so a small one's overhead counts little. */
typedef struct unit_cost {
    double ns, bytes;
} unit_cost;

/* The collector's thread writes it, and alone reads all but `live`. */
typedef struct estimates {
    const options *settings;
    const heap *heap;
    const world *world;
    const evacuation *evacuation;
    const stalls *stalls;

    _Atomic size_t live;
    size_t peaks[2]; /* of that, in the window of time under way and in the one before */
    uint64_t window_began;
    size_t old_live;        /* the part of it that was old */
    size_t young_live;      /* what stayed young */
    size_t expected_copy;   /* the free bytes that the next cycle may copy into */
    size_t young_waste;     /* around what stayed young, and too small for eden to use */
    size_t survivors, base; /* of both generations: after the latest cycle, and the latest whole marking */
    double allocation_rate, growth_rate, growth; /* the last is for one cycle */
    double young_ns, young_cpu_ns, young_work_ns;
    unit_cost mark_cost, whole_cost, copy_cost;
    double sparse_share;   /* of the young bytes marked, those that took free bytes to copy */
    double recopied_share; /* of the bytes that stay young past age 0, those copied in a cycle */
    uint64_t learnt_at, allocated_when_learnt, stalled_when_learnt;
    uint64_t old_marked_at;
    uint64_t young_at_bootstrap; /* for the whole marking under way */
    bool old_at_start;           /* there was an old generation when the latest marking began */
} estimates;

/* What a young or global cycle found and did. */
typedef struct cycle_outcome {
    uint64_t clock;       /* the bytes allocated by its snapshot */
    uint64_t marked;      /* by its trace */
    const census *exact;  /* of the young generation */
    size_t promoted;      /* of the bytes in the census that the policy saw */
    size_t copy_demand;   /* the free bytes that copying every young region worth it would have taken */
    const copier *copied; /* the sum of all copiers' counts */
} cycle_outcome;

void estimates_init(estimates *estimates, const options *settings, const heap *heap, const world *world,
                    const evacuation *evacuation, const stalls *stalls);
void estimates_start(estimates *estimates); /* the rates count from here */

void estimates_begin_marking(estimates *estimates);
void estimates_learn_cycle(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                           const cycle_outcome *outcome);

/* After the old generation is swept, with the bytes that its trace marked. */
void estimates_learn_old(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                         uint64_t marked);

void estimates_rebase(estimates *estimates);         /* growth counts from here */
void estimates_forget_traffic(estimates *estimates); /* in a forked child */

/* 0 until it has been measured. */
static inline double ns_per_byte(unit_cost cost) {
    return cost.bytes > 0 ? cost.ns / cost.bytes : 0;
}

/* The heap follows its live data up at once, but down only as memory is given back anyway. Until then, a
 * smaller heap would mean more cycles and no less memory. */
static inline size_t recent_live(const estimates *estimates) {
    return greater(estimates->peaks[0], estimates->peaks[1]);
}

/* Dead or alive, but without the dead space that is known and waiting to be reused or evacuated. */
static inline size_t survivors_of(const estimates *estimates) {
    return excess(heap_old_used(estimates->heap), old_candidates_garbage(estimates->evacuation)) +
           estimates->young_live;
}
