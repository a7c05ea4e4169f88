/* The check that nothing outlives its last reference. */
#pragma once

#include <tenure.h>

/* Once every root and pin is gone and no thread is attached. Also waits for every reclaim callback. */
void check_nothing_is_left(tn_heap *heap);
