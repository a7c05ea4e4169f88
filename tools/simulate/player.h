/* Plays a lifetime trace through a real heap, so that there is no second model of the collector to be wrong.
 */
#pragma once

#include "tools/simulate/placement.h"
#include "tools/simulate/schedule.h"

/* The heap's own statistics at the end, but for the last two. */
typedef struct heap_costs {
    uint64_t cpu_ns, collections, allocated, marked, copied, promoted, promoted_in_place, pretenured;
    uint64_t tenured_garbage; /* the rows that were old when they died */
    uint64_t peak_used;
} heap_costs;

/* A trace that is ready for any number of plays. */
typedef struct player {
    trace spread; /* see spreading.h */
    schedule plan;
    struct played_site *sites;
    int advice; /* a file that names the advised sites as the player allocates them, or -1 */
} player;

/* Free `out` even on failure. */
bool player_prepare(player *out, const placement *placed, tn_error *error);
void player_free(player *prepared);

/* `options` are a heap's. The files that they name are left alone: the heap writes only to `log`, if that is
 * not empty. */
bool player_play(const player *prepared, const char *options, const char *log, heap_costs *out,
                 tn_error *error);
