/* Concurrent old marking. A young cycle takes its snapshot, and it runs between young
 * cycles. It ends with handshakes alone, and leaves the sparse regions that it found for mixed cycles to
 * evacuate. */
#include "base/fault.h"
#include "collector/cycle.h"

/* The pacer sees to it that this marking has had its turn by the time that a young cycle is due. */
static bool should_yield(void *context) {
    const control *control = context;
    return control_has_jobs(control) || fault_holds(AT_OLD_MARK) || control_cycle_is_wanted(control);
}

static void mark_old(tn_heap *collector, interruption *yields) {
    cycle *cycle = &collector->cycles.old;
    record_phase(&cycle->record, PHASE_MARK);
    if (!marking_complete(&collector->marking.old, &collector->gang, &collector->world, yields,
                          &collector->control)) {
        rare(RARE_OLD_MARK_YIELD);
        record_phase(&cycle->record, PHASE_COUNT);
        return;
    }
    uint64_t marked = cycle_finish_marking(cycle, &collector->marking.old);
    collector->cycles.marking_old = false;
    record_phase(&cycle->record, PHASE_COUNT);
    planner_after_old_marking(&collector->planner, &cycle->plan, &cycle->record, marked);
    cycle_end(cycle);
}

void cycle_continue_old(tn_heap *collector) {
    mark_old(collector, should_yield);
}

void cycle_finish_old(tn_heap *collector) {
    mark_old(collector, /*yields=*/NULL);
}
