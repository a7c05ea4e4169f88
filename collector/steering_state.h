/* What a heap's options were asked to be. See steering.h. */
#pragma once

#include "base/limits.h"
#include "base/options/options.h"

typedef struct steering_state {
    char system_root[OPTION_PATH_MAX]; /* constant; empty but in tests */
    uint64_t most_default;             /* of max_heap; constant once the heap is reserved */
    uint64_t looked_at;                /* the machine's limits; the collector's thread alone */

    pthread_mutex_t lock;    /* guards the rest. Its holder never waits for the collector */
    machine_limits limits;   /* only the collector's thread writes them */
    options given, accepted; /* the second has every default resolved */
} steering_state;
