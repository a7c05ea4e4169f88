/* One trace in real heaps under each policy and a range of fixed ages, cheapest first. */
#pragma once

#include "tools/simulate/player.h"

enum { CONTENDERS_MAX = 32, RUNS_MAX = 99 };

typedef struct contender {
    char options[48]; /* that choose it */
    heap_costs costs;
} contender;

typedef struct ranking {
    contender places[CONTENDERS_MAX];
    size_t count;
} ranking;

/* Each contender's options follow `options`. They play `runs` times in turn, and the costs are those of each
 * one's median run by the collector's CPU time. */
bool rank_policies(ranking *out, const player *prepared, const char *options, unsigned runs, tn_error *error);
