/* Turns what cycles measure into the numbers that the policies take, and acts on their answers. */
#pragma once

#include "collector/collector.h"
#include "evacuation/selection.h"

void planner_init(tn_heap *c);

/* Sets the reserve, the trigger and the runway from the heap as it is now. */
void planner_plan(tn_heap *c);

/* Between slices of young marking: reserves more if more survives than was expected. */
void planner_follow_marking(tn_heap *c);

/* After a young or global cycle. It plans too. */
void planner_learn(const cycle *y, uint64_t marked, const census *exact, const selection *chosen);

/* After the old generation is swept: sets when it is next marked, and lists what mixed cycles should take. */
void planner_old_marked(tn_heap *c, bool lists_candidates);
bool planner_wants_old_marking(const tn_heap *c);

tenuring_budget planner_budget(const tn_heap *c);
selection planner_selection(const cycle *y);
