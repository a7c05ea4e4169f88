/* Taking a cycle's census from the heap, and putting it to the policy. */
#pragma once

#include "evacuation/selection.h"
#include "state/state.h"

void demography_init(tn_heap *c);

/* After the sweep: returns the exact census. With census=mark, the policy decides on it now. */
census demography_count(cycle *y);

/* After evacuation: notes what was promoted. With census=evac, the policy decides now, for the next cycle. */
void demography_conclude(cycle *y, const census *exact, const selection *chosen);
