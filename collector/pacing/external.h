/* Memory that only a callback gives back: what tn_on_reclaim_sized declares, and the callbacks' own records.
 * The pacer sees to it that the dead are found in time. This keeps threads from outrunning their callbacks.
 */
#pragma once

#include "base/stalls.h"
#include "marking/weak_roots.h"
#include "threads/thread.h"

/* Every access to the atomics is relaxed. */
typedef struct external {
    stalls *stalls;
    _Atomic size_t room; /* the planner's */

    /* Any thread adds to these, and the one that runs callbacks takes away. */
    _Atomic size_t bytes;   /* declared, and not yet called back: the statistic */
    _Atomic size_t backlog; /* the weight of the callbacks that are due */

    _Atomic int64_t credit; /* the other way round: the weight that may be registered despite a backlog */
    _Atomic uint64_t progress_at; /* when the running callback began, or the backlog last passed its room */
} external;

#define EXTERNAL_LIMIT ((size_t)1 << 56) /* for one heap; far enough from SIZE_MAX that no sum overflows */

/* Counts the bytes, unless that would pass the limit. The callback must then be added to the weak roots. */
bool external_admit(external *external, size_t bytes);

/* After that, for any thread but the one that runs the callbacks. It may wait, as a blocked thread. */
void external_await_callbacks(external *external, tn_thread *t, size_t weight);

void external_note_due(external *external, const weak_root *w);
void external_note_finished(external *external, const weak_root *w);
