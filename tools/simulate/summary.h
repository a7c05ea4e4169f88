/* Prints the results of a simulation, for people or as JSON. */
#pragma once

#include "tools/simulate/older_first.h"
#include "tools/simulate/ranking.h"
#include "tools/simulate/sweep.h"

/* Of one of the papers' collectors. */
typedef struct summary {
    const options *settings;
    const placement *placed;
    const older_first_sizes *older_first; /* NULL for the scavenger */
    uint64_t interval;
    outcome result;
    const sweep *swept; /* or NULL */
} summary;

/* Of a real heap. */
typedef struct heap_summary {
    const options *settings;
    const trace *recorded;
    heap_costs costs;
    const ranking *ranked; /* or NULL */
} heap_summary;

void summary_print(const summary *run, bool as_json);
void heap_summary_print(const heap_summary *run, bool as_json);
