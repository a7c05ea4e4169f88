/* The defaults that follow from the machine. */
#pragma once

#include "base/limits.h"
#include "base/options/options.h"

/* The options as `given`, with a value for each such default. That of max_heap is at most `most_default`. */
options options_resolve(const options *given, const machine_limits *limits, uint64_t most_default);

/* The least that max_heap can be resolved to. */
uint64_t options_least_max_heap(const options *given);
