/* Memory that only a callback gives back: what tn_on_reclaim_sized declares, and the callbacks' own records.
 * The heap's pacer cannot see it, so this starts cycles for it, and slows the threads that add to it. */
#pragma once

#include "marking/watches.h"

#define EXTERNAL_LIMIT ((size_t)1 << 56) /* for one heap; far enough from SIZE_MAX that no sum overflows */

/* All zero is the initial state. Every access to the atomics is relaxed. */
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

/* Counts the bytes, unless that would pass the limit. The callback must then be added to the watches. */
bool external_admit(tn_heap *c, size_t bytes);

/* After that. It may wait, as a blocked thread. */
void external_pace(tn_thread *t, size_t weight);

void external_note_due(tn_heap *c, const watch *w);
void external_note_finished(tn_heap *c, const watch *w);

/* Once a trace that decides these generations has settled the watches, while its regions are still flagged.
 */
void external_plan(tn_heap *c, unsigned decides);
