/* Taking memory from the system ahead of the threads, giving it back, and collecting a quiet heap. */
#pragma once

#include "collector/collector.h"

typedef struct upkeep {
    uint64_t due_at;
    uint64_t quiet_since, snapshots; /* when the count of snapshots was last seen to change */
    unsigned patience;               /* in delays; grows while the program stays idle */
    bool collected;
} upkeep;

upkeep upkeep_begin(const tn_heap *c);
bool upkeep_wants_collection(const tn_heap *c, upkeep *chores);
void upkeep_return_memory(tn_heap *c, upkeep *chores); /* if it is time to */

/* If a thread has asked for it, takes the page faults of one more granule; when `busy` with a cycle, only if
 * the threads are about to. */
void upkeep_commit_ahead(tn_heap *c, bool busy);
