/* What recent cycles say of the live data, of the program's rates and of the collector's costs. */
#pragma once

#include "evacuation/selection.h"
#include "state/state.h"

/* After a young or global cycle; and after the old generation is swept, with the bytes that its trace marked.
 */
void estimates_learn_cycle(const cycle *y, uint64_t marked, const census *exact, const selection *chosen);
void estimates_learn_old(const cycle *y, uint64_t marked);

/* 0 until it has been measured. */
static inline double ns_per_byte(unit_cost cost) {
    return cost.bytes > 0 ? cost.ns / cost.bytes : 0;
}

/* The heap follows its live data up at once, but down only as memory is given back anyway. Until then, a
 * smaller heap would mean more cycles and no less memory. */
static inline size_t recent_live(const planner *p) {
    return greater(p->peaks[0], p->peaks[1]);
}

/* Dead or alive, but without the dead space that is known and waiting to be reused or evacuated. */
static inline size_t survivors_of(const tn_heap *c) {
    return excess(heap_old_used(&c->heap), old_candidates_garbage(&c->evacuation)) + c->planner.young_live;
}
