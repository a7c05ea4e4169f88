/* The heap in V8's .heapsnapshot format. */
#pragma once

#include "state/state.h"

/* On the collector's thread, between cycles. It stops the world. */
bool snapshot_write(tn_heap *c, const char *path, tn_error *error);
