/* Runs a workload on several threads in one fresh heap, and measures it. */
#pragma once

#include "workloads/workload.h"

enum { MAX_STATISTICS = 128 };

typedef struct run_plan {
    const workload *workload;
    unsigned threads;
    uint64_t heap;       /* bytes for each thread, or MM_DEFAULT_HEAP */
    uint64_t seed;       /* the first thread's; the others count up from it */
    double scale, live;  /* as in a task */
    const char *options; /* may be NULL */

    /* If set, called about every `watch_ms` during the timed part, on a thread that is not attached. */
    void (*watch)(void *watcher, double seconds);
    void *watcher;
    unsigned watch_ms;
} run_plan;

typedef struct snapshot {
    double seconds, cpu_seconds;         /* since the run began */
    uint64_t statistics[MAX_STATISTICS]; /* in the order of mm_stat_name */
} snapshot;

typedef enum { CHECKSUM_UNKNOWN, CHECKSUM_RIGHT, CHECKSUM_WRONG } checksum_verdict;

typedef struct run_result {
    snapshot start, end; /* of the timed part */
    uint64_t checksum;
    checksum_verdict verdict;
    uint64_t peak_rss;
    latency_histogram latencies;
} run_result;

void run_workload(const run_plan *plan, run_result *result);

/* A statistic's value at the end of a run. */
uint64_t run_statistic(const run_result *result, const char *name);
