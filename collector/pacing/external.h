/* Memory that only a callback gives back: what tn_on_reclaim_sized declares, and the callbacks' own records.
 * The heap's pacer cannot see it, so this starts cycles for it, and slows the threads that add to it. */
#pragma once

#include "collector/pacing/control.h"
#include "marking/weak_roots.h"

/* Every access to the atomics is relaxed. */
typedef struct external {
    const options *settings;
    const heap *heap;
    weak_root_table *weak_roots;
    control *control;
    stalls *stalls;

    /* Any thread adds to these, and the one that runs callbacks takes away. */
    _Atomic size_t bytes;   /* declared, and not yet called back: the statistic */
    _Atomic size_t backlog; /* the weight of the callbacks that are due */

    _Atomic uint64_t finished; /* how many have run; the thread that runs them counts */

    _Atomic int64_t credit; /* the other way round: the weight that may be registered despite a backlog */
    _Atomic bool asked;     /* for a cycle, since the latest sweep, which clears it */

    /* The collector's thread writes these at each sweep. Threads read the atomics. */
    size_t young_live, old_live;
    _Atomic size_t room, kept, old_overshoot;
    _Atomic bool old_due;
} external;

void external_init(external *external, const options *settings, const heap *heap, weak_root_table *weak_roots,
                   control *control, stalls *stalls);

#define EXTERNAL_LIMIT ((size_t)1 << 56) /* for one heap; far enough from SIZE_MAX that no sum overflows */

/* Counts the bytes, unless that would pass the limit. The callback must then be added to the weak roots. */
bool external_admit(external *external, size_t bytes);

/* After that. It may wait, as a blocked thread; but a callback never waits for the others. */
void external_pace(external *external, size_t weight, bool in_callback);

void external_note_due(external *external, const weak_root *w);
void external_note_finished(external *external, const weak_root *w);

/* Once a trace that collects these generations has settled the weak roots, while its regions are still
 * flagged.
 */
void external_after_marking(external *external, unsigned collects, bool marking_old);
