/* What a cycle does with the young regions that it leaves: each grows one cycle older, and a sparse one
 * offers its free runs. Objects that stay where they are, for whatever reason, become old with their region.
 */
#pragma once

#include "base/options/options.h"
#include "evacuation/set.h"

/* The collector's thread alone. */
typedef struct aging {
    heap *heap;
    const options *settings;
    age_set promoted;                 /* in this cycle */
    unsigned offered, offered_before; /* regions, in this cycle and the one before */
    bool is_turn_taken;               /* a sparse region has been promoted in this cycle */
    size_t promoted_bytes;            /* in this cycle */
} aging;

/* Once the set is open: sees to the regions outside it, unless they were born after `epoch`. */
void aging_begin(aging *a, age_set promoted, uint64_t epoch);

/* Once the set is released: sees to those of its regions in which something stayed. */
void aging_finish(aging *a, const region_list *kept);
