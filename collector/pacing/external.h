/* Memory that only a callback gives back: what tn_on_reclaim_sized declares, and the callbacks' own records.
 * The heap's pacer cannot see it, so this starts cycles for it, and slows the threads that add to it. */
#pragma once

#include "state/state.h"

#define EXTERNAL_LIMIT ((size_t)1 << 56) /* for one heap; far enough from SIZE_MAX that no sum overflows */

/* Counts the bytes, unless that would pass the limit. The callback must then be added to the weak roots. */
bool external_admit(tn_heap *c, size_t bytes);

/* After that. It may wait, as a blocked thread; but a callback never waits for the others. */
void external_pace(tn_thread *t, size_t weight, bool in_callback);

void external_note_due(tn_heap *c, const weak_root *w);
void external_note_finished(tn_heap *c, const weak_root *w);

/* Once a trace that collects these generations has settled the weak roots, while its regions are still
 * flagged.
 */
void external_plan(tn_heap *c, unsigned collects);
