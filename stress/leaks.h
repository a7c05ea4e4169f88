/* The check that nothing outlives its last reference. */
#pragma once

#include <tenure.h>

/* For a workload's `close`: a full collection that no stale word on this thread's stack can mislead. It
 * returns the thread's new attachment. */
tn_thread *collect_exactly(tn_heap *heap);

/* Once every root and pin is gone and no thread is attached. Also waits for every reclaim callback. */
void check_nothing_is_left(tn_heap *heap);
