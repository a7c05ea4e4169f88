/* The statistics, which are gathered from every module. */
#pragma once

#include "formats/log_schema.h"

/* The heap as it is now, for the log. Its counts run from the heap's creation. On the collector's thread. */
cycle_event stats_describe(tn_heap *collector);
