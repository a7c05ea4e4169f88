/* The heap in V8's .heapsnapshot format. */
#pragma once

#include "collector/observation/live_graph.h"

/* On the collector's thread, between cycles. It stops the world. */
bool snapshot_write(const graph_source *source, const char *path, tn_error *error);
