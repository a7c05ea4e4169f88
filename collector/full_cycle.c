/* The last resort: mark everything and slide it together, with the world stopped throughout. */
#include "base/fault.h"
#include "collector/cycle.h"
#include "evacuation/compaction.h"

static void hold_stack(void *context, tn_thread *t) {
    const thread_stack *stack = thread_read_stack(t);
    for (size_t i = 0; i < stack->count; i++)
        compaction_hold(context, stack->words[i]);
}

static bool follow_slide(void *context, weak_root *w) {
    w->object = compaction_destination(context, w->object);
    return false;
}

void cycle_compact(cycle *cycle) {
    tn_heap *collector = cycle->collector;
    heap *h = &collector->heap;
    cycle_mark(cycle);
    uint64_t marked = cycle_finish_marking(cycle, &collector->marking.cycle);

    (void)fault_checkpoint(AT_COMPACT);
    record_phase(&cycle->record, PHASE_COMPACT);
    world_handshake(&collector->world, collector->world.barriers, hold_stack, h);
    fibers_visit_listed(&collector->fibers, compaction_hold, h);
    pins_visit(h, REGION_YOUNG | REGION_OLD, compaction_hold, h);
    compaction_plan(h);
    compaction_update(h, &collector->gang, &collector->roots);
    weak_roots_visit(&collector->weak_roots, REGION_OLD, follow_slide, h);
    bury_sliding(&collector->burial);
    add_relaxed(&collector->cycles.bytes.copied, compaction_move(h));
    verify_around_phase(&collector->verifier, "after compaction");

    record_phase(&cycle->record, PHASE_COUNT);
    planner_after_old_marking(&collector->planner, &cycle->plan, &cycle->record, marked);
}
