/* Concurrent old marking. A young cycle's pause takes its snapshot, and it runs in the gaps between young
 * cycles. It ends with handshakes alone, and leaves the sparse regions that it found for mixed cycles to
 * evacuate. */
#include "base/fault.h"
#include "collector/control.h"
#include "collector/cycle.h"
#include "collector/planner.h"
#include "collector/record.h"

static bool should_yield(void *context) {
    tn_heap *c = context;
    if (control_has_jobs(c) || fault_holds(AT_OLD_MARK))
        return true;
    if (!load_relaxed(&c->control.cycle_wanted))
        return false;
    /* Back-to-back young cycles must not starve it, and one that has next to nothing to free may as well
     * wait: threads then assist with this marking, which is what will make room. */
    bool had_a_turn = (double)(now_ns() - c->old_cycle.phase_started_at) > c->planner.cycle_ns / 2;
    return had_a_turn && heap_used(&c->heap) > heap_old_used(&c->heap) + c->planner.target / 32;
}

void cycle_continue_old(tn_heap *c, bool may_yield) {
    cycle *y = &c->old_cycle;
    record_phase(y, PHASE_MARK);
    if (!marking_complete(&c->marking.old, &c->gang, &c->world, may_yield ? should_yield : NULL, c)) {
        rare(RARE_OLD_MARK_YIELD);
        record_phase(y, PHASE_COUNT);
        return;
    }
    cycle_finish_marking(y, &c->marking.old);
    c->marking_old = false;
    cycle_reuse_pinned(c);
    planner_old_marked(c, true);
    record_phase(y, PHASE_COUNT);
    planner_plan(c);
    record_end(y);
}
