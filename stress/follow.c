#include "stress/follow.h"

cell_slot limbo[LIMBO_SLOTS];
static counter *cleared, *rescued;

void follow_declare(void) {
    cleared = tally_declare("event", "weak_cleared");
    rescued = tally_declare("event", "weak_rescued");
}

static handle follow_locked(worker *w, handle holder) {
    tn_weak *weak = tn_load(w->t, &holder.cell->weak);
    node *referent = holder.node->referent;
    CHECK(!weak == !referent, "the weak slot of cell %p changed to %p", (void *)holder.cell, (void *)weak);
    if (!weak)
        return (handle){0};
    cell *target = tn_weak_get(w->t, weak);
    if (!target) {
        CHECK(!node_is_reachable(referent), "weak reference %p cleared while its target was reachable",
              (void *)weak);
        tally_add(cleared, 1);
        return (handle){0};
    }
    CHECK(target->id == referent->id, "weak reference %p leads to %p, which is not its target", (void *)weak,
          (void *)target);
    if (node_hold_if_reachable(referent))
        return (handle){target, referent};
    if (one_in(&w->dice, 8)) {
        tn_store(w->t, &limbo[skewed(&w->dice, LIMBO_SLOTS)], target);
        tally_add(rescued, 1);
    }
    return (handle){0};
}

handle weak_follow(worker *w, handle holder) {
    node_lock(w->t, holder.node);
    handle target = follow_locked(w, holder);
    node_unlock(holder.node);
    if (target.node)
        cell_touch(w, target);
    return target;
}
