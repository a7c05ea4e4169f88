/* Keeps the warnings of verify=on few. */
#pragma once

#include "base/system.h"

enum { MOST_WARNINGS = 16 };

/* All zero is the initial state. */
typedef struct warnings {
    _Atomic uintptr_t topics[MOST_WARNINGS]; /* any thread adds one, by CAS */
} warnings;

/* True the first time for each topic, and for a few topics only. */
bool warning_is_first(warnings *warnings, uintptr_t topic);
bool warning_is_due(const warnings *warnings, uintptr_t topic); /* the same, without using up that time */
