/* Estimates when the samples of one of Tenure's own profiles died. */
#pragma once

#include "tools/trace/trace.h"

/* Moves each death from the cycle that noticed it to a time since the cycle before. A trace that does not
 * give its cycles is left as it is. */
void date_deaths(trace *recorded);
