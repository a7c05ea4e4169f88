/* A histogram of durations, to within a sixteenth. One thread at a time records; any thread reads. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { HISTOGRAM_STEP_BITS = 4, HISTOGRAM_BUCKETS = 64 << HISTOGRAM_STEP_BITS };

typedef struct histogram {
    _Atomic uint64_t buckets[HISTOGRAM_BUCKETS];
    _Atomic uint64_t max;
} histogram;

void histogram_record(histogram *h, uint64_t value);

/* Errs upward, but never past the maximum. 0 if nothing was recorded. */
uint64_t histogram_percentile(const histogram *h, unsigned percent);
