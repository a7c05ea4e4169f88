/* What a cycle is to do. The driver decides it before the cycle begins, and from then on it is only read. */
#pragma once

#include "formats/log_schema.h"
#include "heap/heap.h"

typedef struct cycle_plan {
    cycle_kind kind;   /* never CYCLE_MIXED, which a young cycle may turn out to have been */
    const char *cause; /* in the log's words */
    bool requested; /* it comes out of turn, and so is thorough, and says little about the program's rhythm */
    bool starved;   /* a small allocation is waiting, so it is degenerated from the start */
    bool stops_world; /* from start to end */
    bool starts_old;  /* its snapshot is that of an old cycle too */
} cycle_plan;

/* The generations whose dead objects the cycle finds, as REGION_TRACED flags. */
static inline unsigned plan_collects(const cycle_plan *plan) {
    return plan->kind == CYCLE_YOUNG ? REGION_TRACED_YOUNG
           : plan->kind == CYCLE_OLD ? REGION_TRACED_OLD
                                     : REGION_TRACED;
}

/* Those, and the one whose marking it only starts. */
static inline unsigned plan_traces(const cycle_plan *plan) {
    return plan_collects(plan) | (plan->starts_old ? REGION_TRACED_OLD : 0);
}

/* Where a marking's snapshot lies in the heap's history. It is constant once every stack has been read. */
typedef struct mark_start {
    uint64_t number; /* counts the snapshots */
    uint64_t clock;  /* the bytes allocated by then */
    uint64_t epoch;  /* of the regions born during the marking */
} mark_start;
