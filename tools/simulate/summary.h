/* Prints the results of a simulation, for people or as JSON. */
#pragma once

#include "tools/simulate/older_first.h"
#include "tools/simulate/sweep.h"

typedef struct summary {
    const options *settings;
    const placement *placed;
    const older_first_sizes *older_first; /* NULL for the scavenger */
    uint64_t interval;
    outcome result;
    const sweep *swept; /* or NULL */
} summary;

void summary_print(const summary *run);
void summary_print_json(const summary *run);
