/* Turns the estimates into the numbers that the policies take, and acts on their answers. */
#pragma once

#include "evacuation/selection.h"
#include "state/state.h"

void planner_init(tn_heap *c);

/* Sets the reserve, the trigger and the pace from the heap as it is now. */
void planner_plan(tn_heap *c);

/* What a cycle that nobody asked for should be, if it began now. */
next_cycle planner_next(const tn_heap *c);

/* As a marking is prepared. */
void planner_begin_marking(cycle *y, unsigned traces);

/* Between slices of young marking: reserves more if more survives than was expected. */
void planner_follow_marking(tn_heap *c);

/* After the old generation is swept, with the bytes that its trace marked: learns how much is live, offers
 * the old holes, and lists what mixed cycles should take. */
void planner_old_marked(const cycle *y, uint64_t marked);

/* After a young or global cycle. It plans too. */
void planner_learn(const cycle *y, uint64_t marked, const census *exact, const selection *chosen);

/* After a compaction or an old cycle: growth counts from here. It plans too. */
void planner_rebase(tn_heap *c);

/* In a forked child. Its eden is sized by its own traffic and its own data, since the rest costs it no
 * memory. */
void planner_inherit(tn_heap *c);

tenuring_budget planner_budget(const tn_heap *c);
selection planner_selection(const cycle *y);
