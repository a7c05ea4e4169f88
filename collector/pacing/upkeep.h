/* Giving memory back to the system, and collecting a quiet heap so that there is some to give. */
#pragma once

#include "state/state.h"

typedef struct upkeep {
    uint64_t due_at;
    uint64_t quiet_since, snapshots; /* when the count of snapshots was last seen to change */
    unsigned patience;               /* in delays; grows while the program stays idle */
    bool collected;
} upkeep;

upkeep upkeep_begin(const tn_heap *c);
bool upkeep_wants_collection(const tn_heap *c, upkeep *chores);
void upkeep_return_memory(tn_heap *c, upkeep *chores); /* if it is time to */
