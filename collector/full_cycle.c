/* The last resort: mark everything and slide it together, with the world stopped throughout. */
#include "base/fault.h"
#include "collector/cycle.h"
#include "collector/observation/record.h"
#include "collector/pacing/planner.h"
#include "collector/verification/burial.h"
#include "collector/verification/verifier.h"
#include "evacuation/compaction.h"

static void hold_stack(void *context, tn_thread *t) {
    for (size_t i = 0; i < t->stack.count; i++)
        compaction_hold(context, t->stack.words[i]);
}

static bool follow_slide(void *context, weak_root *w) {
    w->object = compaction_destination(context, w->object);
    return false;
}

void cycle_compact(cycle *y) {
    tn_heap *c = y->collector;
    heap *h = &c->heap;
    cycle_mark(y, REGION_TRACED, REGION_TRACED);
    uint64_t marked = cycle_finish_marking(y, &c->marking.cycle);

    (void)fault_checkpoint(AT_COMPACT);
    record_phase(y, PHASE_COMPACT);
    world_handshake(&c->world, c->world.barriers, hold_stack, h);
    fibers_visit_listed(&c->fibers, compaction_hold, h);
    pins_visit(h, REGION_YOUNG | REGION_OLD, compaction_hold, h);
    compaction_plan(h);
    compaction_update(h, &c->gang, &c->roots);
    weak_roots_visit(&c->weak_roots, REGION_OLD, follow_slide, h);
    bury_sliding(c);
    add_relaxed(&c->totals.copied, compaction_move(h));
    verify_around_phase(c, "after compaction");

    record_phase(y, PHASE_COUNT);
    c->planner.young_live = c->planner.young_waste = c->planner.expected_copy = 0;
    planner_old_marked(y, marked);
    planner_rebase(c);
}
