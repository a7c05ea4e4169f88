/* What the cycles keep. It is apart from cycle.h because the heap holds it, and the cycles need the heap. */
#pragma once

#include "collector/observation/record.h"
#include "collector/pacing/cycle_plan.h"

/* A cycle in the making. */
typedef struct cycle {
    tn_heap *collector;
    cycle_plan plan; /* constant */
    mark_start start;
    cycle_record record;
} cycle;

typedef struct byte_totals {
    _Atomic uint64_t marked, marked_young, copied, promoted, promoted_in_place;
} byte_totals;

/* The collector's thread writes it, and alone reads all but the totals. All zero is the initial state. */
typedef struct cycle_state {
    uint64_t snapshots; /* how many have been taken */
    bool marking_old;
    cycle old; /* while that is so */
    byte_totals bytes;
} cycle_state;
