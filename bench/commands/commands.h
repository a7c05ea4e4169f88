#pragma once

#include "harness/flags.h"
#include "workloads/workload.h"

/* Runs the workload that it is named after. */
extern const command workload_command;

uint64_t heap_for_each_thread(const workload *chosen, const flags *given); /* or MM_DEFAULT_HEAP */

/* Tenure alone has these. */
extern const command demo_command, list_command, micro_command, operating_command, pacing_command,
    pauses_command, runtimes_command, steady_command, sweep_command;

static inline const char *target_verdict(bool met) {
    return met ? "met" : "MISSED";
}
