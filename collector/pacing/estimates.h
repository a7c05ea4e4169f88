/* What recent cycles say of the live data, of the program's rates and of the collector's costs. */
#pragma once

#include "collector/observation/record.h"
#include "collector/pacing/cycle_plan.h"
#include "evacuation/selection.h"
#include "marking/weak_roots.h"
#include "policies/pacing.h"

/* Decaying totals. Their ratio weighs each cycle by its size, so a small one's overhead counts little. */
typedef struct unit_cost {
    double cost, units;
} unit_cost;

/* Work that seems dear is avoided, and may never again be done in an amount that can be timed. But overhead
 * only adds, so a small amount still shows that the price is too high. */
void learn_avoidable_cost(unit_cost *recent, uint64_t cost, uint64_t units);

/* The collector's thread writes it, and alone reads all but `live`. */
typedef struct estimates {
    const options *settings;
    const heap *heap;
    const evacuation *evacuation;
    const stalls *stalls;

    _Atomic size_t live;
    size_t peaks[2]; /* of that, in the window of time under way and in the one before */
    uint64_t window_began;
    uint64_t live_as_of;    /* when the marking that found it began */
    size_t old_live;        /* the part of it that was old */
    size_t young_live;      /* what stayed young */
    size_t young_waste;     /* around what stayed young, and too small for eden to use */
    size_t survivors, base; /* of both generations: after the latest cycle, and the latest whole marking */
    size_t saved;           /* for guardians, by the latest trace; it survives, but it is dead */

    /* The weight of callbacks: found alive in each generation, and in the old one whether dead or alive. */
    size_t external_young, external_old, external_filed;

    pacing_forecast young;
    unit_cost mark_ns, whole_ns, copy_ns; /* for a byte */
    unit_cost whole_work, work_ns;        /* for a byte, and for a unit of work */
    double sparse_share;                  /* of the young bytes marked, those that took free bytes to copy */
    struct {
        uint64_t at, allocated, pretenured, stalled;
    } learnt;                          /* the totals after the latest cycle */
    uint64_t began_at, whole_began_at; /* the latest marking, and the latest of both generations */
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
    size_t passed_over;   /* see heap.h */
    const copier *copied; /* the sum of all copiers' counts */
} cycle_outcome;

void estimates_init(estimates *estimates, const options *settings, const heap *heap,
                    const evacuation *evacuation, const stalls *stalls);
void estimates_start(estimates *estimates); /* the rates count from here */

void estimates_begin_marking(estimates *estimates, const cycle_plan *plan);
void estimates_learn_external(estimates *estimates, weak_root_table *weak_roots, unsigned collects);
void estimates_learn_cycle(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                           const cycle_outcome *outcome, unsigned threads);

/* After the old generation is swept, with the bytes that its trace marked. */
void estimates_learn_old(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                         uint64_t marked);

void estimates_rebase(estimates *estimates); /* growth counts from here */

static inline double cost_or(unit_cost measured, double assumed) {
    return measured.units > 0 && measured.cost > 0 ? measured.cost / measured.units : assumed;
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
