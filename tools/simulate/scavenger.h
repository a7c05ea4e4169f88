/* Ungar and Jackson's generation scavenger. It collects at each multiple of an interval up to the last birth,
 * copies every young survivor, and never collects the old generation. */
#pragma once

#include "base/options/options.h"
#include "tools/simulate/outcome.h"
#include "tools/simulate/placement.h"

/* A trace reduced to the objects that meet a scavenge alive, ready for any number of runs. */
typedef struct scavenger {
    const placement *placed;
    uint64_t interval;
    struct survivor *survivors;
    size_t survivor_count;
    size_t scavenges;
    uint64_t pretenured_garbage;
} scavenger;

static inline uint64_t scavenges_survived(const trace_object *object, uint64_t interval) {
    return (object_release_time(object) - 1) / interval - object->birth / interval;
}

/* On failure there is nothing to free. */
bool scavenger_prepare(scavenger *out, const placement *placed, uint64_t interval, tn_error *error);

/* With one threshold for the whole heap. */
outcome scavenger_run(const scavenger *prepared, const options *settings);
void scavenger_free(scavenger *prepared);
