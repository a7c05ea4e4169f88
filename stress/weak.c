/* Weak references and reclaim callbacks on the cells of the graph. */
#include "stress/follow.h"
#include "stress/graph.h"
#include "stress/parcel.h"

enum { LONGEST_VIGIL = 2000 };

static counter *awaited;

static void aim(worker *w, handle holder, handle target) {
    tn_weak *weak = tn_weak_new(w->t, target.cell);
    if (!weak) {
        allocation_failed(sizeof(void *));
        return;
    }
    node_add_weak(target.node);
    node_lock(w->t, holder.node);
    node_drop_weak(holder.node->referent);
    holder.node->referent = target.node;
    tn_store(w->t, &holder.cell->weak, weak);
    node_unlock(holder.node);
}

static void refer_weakly(worker *w) {
    handle holder = graph_find(w);
    handle target = graph_find(w);
    if (target.node->rank != ROOT_RANK)
        aim(w, holder, target);
    handle_release(target);
    handle_release(holder);
}

static void follow(worker *w) {
    handle holder = graph_find(w);
    handle_release(weak_follow(w, holder));
    handle_release(holder);
}

static void visit_limbo(worker *w) {
    cell *c = tn_load(w->t, &limbo[below(&w->dice, LIMBO_SLOTS)]);
    if (c)
        graph_roam(w, c);
}

static void await_reclaim(worker *w) {
    handle h = graph_find(w);
    node_lock(w->t, h.node);
    if (h.node->rank != ROOT_RANK && !h.node->ticket) {
        h.node->ticket = ticket_issue(w->t, h.cell);
        atomic_store_explicit(&h.cell->ticket, h.node->ticket, memory_order_release);
    }
    node_unlock(h.node);
    handle_release(h);
}

static __attribute__((noinline)) tn_weak *drop_parcel_with_callback(worker *w, ticket *callback) {
    parcel *p = chain_new(w, SITE_USUAL, roll(&w->dice), 1);
    *callback = p ? ticket_issue(w->t, p) : 0;
    tn_weak *weak = *callback ? tn_weak_new(w->t, p) : NULL;
    ticket_give_up(*callback);
    keep_alive(p);
    return weak;
}

/* Once a weak reference has shown a death, in whatever phase, waiting must cover its callback. Looking during
 * a marking saves the parcel, so not every try comes to that. */
static void wait_for_callback(worker *w) {
    ticket callback = 0;
    tn_weak *weak = drop_parcel_with_callback(w, &callback);
    if (!weak)
        return;
    clear_dead_stack();
    if (one_in(&w->dice, 4))
        tn_collect(w->t, TN_YOUNG);
    for (size_t i = below(&w->dice, LONGEST_VIGIL); i > 0; i--) {
        litter(w);
        watchdog_report("reclaim_wait");
    }
    bool died = !tn_weak_get(w->t, weak);
    tn_reclaim_wait(w->t);
    CHECK(!died || !ticket_is_pending(callback),
          "tn_reclaim_wait returned before reclaim callback %lu had run", callback);
    tally_add(awaited, died);
}

static void declare(void) {
    follow_declare();
    awaited = tally_declare("event", "awaited_callback");
}

static void open_limbo(worker *w) {
    must_add_roots(w, limbo, LIMBO_SLOTS);
}

static void close_limbo(worker *w) {
    tn_root_remove(w->t, limbo);
}

static const action actions[] = {
    {"weak_new", refer_weakly, .weight = 40},
    {"weak_get", follow, .weight = 120},
    {"visit_limbo", visit_limbo, .weight = 20},
    {"on_reclaim", await_reclaim, .weight = 30},
    {"reclaim_wait", wait_for_callback, .period_ms = 100},
};

const workload weak_workload = {declare, open_limbo, close_limbo, actions, COUNT_OF(actions), NULL};
