/* A run as a fixed number of equal slices of time, so that a chart's size does not grow with the log. When
 * an event falls past the last slice, neighbours merge and the slices become twice as long. */
#pragma once

#include <tenure.h>

enum { SLICES = 256 };

/* What is added up within a slice. */
typedef enum slice_sum {
    SUM_CYCLES,
    SUM_END_NS,
    SUM_USED_BEFORE,
    SUM_USED,
    SUM_OLD_USED,
    SUM_TARGET,
    SUM_PROMOTED,
    SUM_PROMOTED_IN_PLACE,
    SUM_PRETENURED,
    SUM_CENSUSES,
    SUM_THRESHOLD,
    SUM_COHORT, /* one for each age */
    SUM_COUNT = SUM_COHORT + TN_AGES
} slice_sum;

/* What is kept at its worst, in nanoseconds, because a mean would hide it. */
typedef enum slice_peak { PEAK_PAUSE, PEAK_FALLBACK_PAUSE, PEAK_STALL, PEAK_LATE, PEAK_COUNT } slice_peak;

typedef struct slice {
    double sum[SUM_COUNT];
    double peak[PEAK_COUNT];
} slice;

typedef struct timeline {
    slice slices[SLICES];
    unsigned shift; /* a slice lasts 2^shift nanoseconds */
} timeline;

/* Adds `event`, a slice that holds just one event, at `time_ns`. Events may come in any order. */
void timeline_add(timeline *line, uint64_t time_ns, const slice *event);

/* The slices from `first` up to `end`, as one. */
slice timeline_merge(const timeline *line, unsigned first, unsigned end);

double timeline_slice_ns(const timeline *line);
