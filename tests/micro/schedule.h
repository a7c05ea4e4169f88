/* Plays the collector's jobs as a gang of any size would, on one thread. The linker sends gang_run here. Each
 * slice really runs, and takes as long as the work that it counts, on the clock of the worker whose turn it
 * is. The packets that it shares can be taken once it has ended. */
#pragma once

#include <stdint.h>

typedef enum job_name { MARKING, CLEARING, SWEEPING, COPYING, UPDATING, JOB_NAMES } job_name;

typedef struct schedule {
    uint64_t work[JOB_NAMES], chain[JOB_NAMES]; /* the sum of all slices, and the time until the last ends */
    uint64_t cpu_ns;                            /* that the slices really took */
} schedule;

/* What has been played since the latest call. No cycle may be running. */
schedule schedule_take(void);
