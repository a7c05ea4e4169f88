/* Spreads the objects that a sample stands for over the time in which they were born. */
#pragma once

#include "tools/trace/trace.h"

/* Returns a trace with the same bytes and lifetimes, in more rows. It borrows all but `objects`, which the
 * caller frees. */
trace spread_samples(const trace *recorded);
