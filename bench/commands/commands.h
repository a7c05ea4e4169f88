#pragma once

#include "harness/flags.h"

/* Runs the workload that it is named after. */
extern const command workload_command;

/* Tenure alone has these. */
extern const command demo_command, micro_command, pauses_command, steady_command;

static inline const char *target_verdict(bool met) {
    return met ? "met" : "MISSED";
}
