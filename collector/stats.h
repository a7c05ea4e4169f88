/* The statistics, which are gathered from every module. */
#pragma once

#include "formats/log_schema.h"

/* The heap as it is now, for the log. Its counts run from the heap's creation. On the collector's thread. */
cycle_event stats_describe(tn_heap *collector);

typedef struct statistic {
    const char *name;
    uint64_t (*compute)(tn_heap *); /* or NULL, for the atomic at `offset` in tn_heap */
    size_t offset;

    /* For tn_metrics, which leaves out one that has none. A name that ends in "_total" is a counter's, and
     * one with "_seconds" is of a statistic in nanoseconds. */
    const char *metric, *help;
} statistic;

extern const statistic statistics[]; /* ends with a NULL name */

uint64_t statistic_read(const statistic *s, tn_heap *collector);
