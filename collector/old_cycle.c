/* Concurrent old marking. A young cycle's pause takes its snapshot, and it runs in the gaps between young
 * cycles. It ends with handshakes alone, and leaves the sparse regions that it found for mixed cycles to
 * evacuate. */
#include "base/fault.h"
#include "collector/cycle.h"
#include "collector/observation/record.h"
#include "collector/pacing/control.h"
#include "collector/pacing/planner.h"

/* The pacer sees to it that this marking has had its turn by the time that a young cycle is due. */
static bool should_yield(void *context) {
    tn_heap *c = context;
    return control_has_jobs(c) || fault_holds(AT_OLD_MARK) || load_relaxed(&c->control.cycle_wanted);
}

void cycle_continue_old(tn_heap *c, bool may_yield) {
    cycle *y = &c->old_cycle;
    record_phase(y, PHASE_MARK);
    if (!marking_complete(&c->marking.old, &c->gang, &c->world, may_yield ? should_yield : NULL, c)) {
        rare(RARE_OLD_MARK_YIELD);
        record_phase(y, PHASE_COUNT);
        return;
    }
    uint64_t marked = cycle_finish_marking(y, &c->marking.old);
    c->marking_old = false;
    record_phase(y, PHASE_COUNT);
    planner_old_marked(y, marked);
    planner_rebase(c);
    record_end(y);
}
