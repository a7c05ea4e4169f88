/* Keeps the warnings of verify=on few. */
#pragma once

#include "state/state.h"

/* True the first time for each topic, and for a few topics only. */
bool warning_is_first(tn_heap *c, uintptr_t topic);
