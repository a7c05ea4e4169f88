/* The statistics that are more than one counter. Any thread. */
#pragma once

#include "state/state.h"

scope_totals stats_scopes(tn_heap *c);
uint64_t stats_committed(tn_heap *c);
uint64_t stats_metadata(tn_heap *c);
