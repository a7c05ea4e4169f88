/* Stefanović's older-first collector. The heap is kept in order of age. Whenever it fills, one window of it
 * is collected, and the window moves on towards the young end, so that objects have time to die before it
 * gets there. From the young end it returns to the old. */
#pragma once

#include "tools/simulate/outcome.h"
#include "tools/simulate/placement.h"

typedef struct older_first_sizes {
    uint64_t heap;   /* 0: three times the most bytes alive at once */
    uint64_t window; /* 0: a quarter of the heap */
} older_first_sizes;

/* Replaces a size of 0 with its default. Immortal and large objects lie outside the heap. */
bool older_first_run(outcome *result, const placement *placed, older_first_sizes *sizes, tn_error *error);
