/* Giving memory back to the system, and collecting a quiet heap so that there is some to give. */
#pragma once

#include "base/options/options.h"
#include "heap/heap.h"

/* The collector's thread alone has it. */
typedef struct upkeep {
    const options *settings;
    heap *heap;
    meta_arena *arena;

    uint64_t due_at;
    uint64_t quiet_since, snapshots; /* when the count of snapshots was last seen to change */
    unsigned patience;               /* in delays; grows while the program stays idle */
    bool collected;
} upkeep;

void upkeep_init(upkeep *upkeep, const options *settings, heap *heap, meta_arena *arena);

/* Given how many snapshots have been taken, and whether the program waits to hear of any deaths. */
bool upkeep_wants_collection(upkeep *upkeep, uint64_t snapshots, bool awaits_deaths);

/* After a cycle whose purpose was to free memory, which therefore need not wait for the delay. */
static inline void upkeep_note_collection(upkeep *upkeep) {
    upkeep->collected = true;
}

void upkeep_return_memory(upkeep *upkeep, size_t soft_aim); /* if it is time to */
