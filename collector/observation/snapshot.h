/* The heap in V8's .heapsnapshot format. */
#pragma once

#include "collector/observation/live_graph.h"

typedef struct snapshot snapshot;

/* On the collector's thread, between cycles. It stops the world, and writes a temporary file. Returns NULL if
 * there is no memory to begin with. */
snapshot *snapshot_take(const graph_source *source, const char *path);

/* Frees it. As result_commit, this may wait for long, so it is for the thread that asked. */
bool snapshot_commit(snapshot *taken, tn_error *error);
