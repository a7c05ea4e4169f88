#include "stress/model.h"

#include "stress/watchdog.h"

#include <sched.h>
#include <stdlib.h>

static _Atomic size_t live_bytes; /* relaxed */

node *node_new(uint64_t id, unsigned rank, size_t length, size_t bytes) {
    node *n = must_calloc(1, sizeof(node) + length * sizeof(node *));
    n->id = id;
    n->rank = rank;
    n->length = length;
    n->bytes = bytes;
    atomic_init(&n->holders, 1);
    atomic_init(&n->observers, 1);
    atomic_fetch_add_explicit(&live_bytes, bytes, memory_order_relaxed);
    return n;
}

void node_lock(tn_thread *t, node *n) {
    while (atomic_exchange_explicit(&n->locked, true, memory_order_acquire)) {
        tn_poll(t);
        sched_yield();
    }
}

void node_unlock(node *n) {
    atomic_store_explicit(&n->locked, false, memory_order_release);
}

void node_hold(node *n) {
    if (is_object(n))
        atomic_fetch_add_explicit(&n->holders, 1, memory_order_relaxed);
}

void node_release(node *n) {
    if (!is_object(n) || atomic_fetch_sub_explicit(&n->holders, 1, memory_order_acq_rel) > 1)
        return;
    ticket_give_up(n->ticket);
    for (size_t i = 0; i < n->length; i++)
        node_release(n->edges[i]);
    atomic_fetch_sub_explicit(&live_bytes, n->bytes, memory_order_relaxed);
    node_drop_weak(n->referent);
    node_drop_weak(n);
}

void node_add_weak(node *n) {
    atomic_fetch_add_explicit(&n->observers, 1, memory_order_relaxed);
}

void node_drop_weak(node *n) {
    if (n && atomic_fetch_sub_explicit(&n->observers, 1, memory_order_acq_rel) == 1)
        free(n);
}

bool node_is_reachable(node *n) {
    return atomic_load_explicit(&n->holders, memory_order_relaxed) > 0;
}

bool node_hold_if_reachable(node *n) {
    unsigned holders = atomic_load_explicit(&n->holders, memory_order_relaxed);
    while (holders > 0)
        if (atomic_compare_exchange_weak_explicit(&n->holders, &holders, holders + 1, memory_order_relaxed,
                                                  memory_order_relaxed))
            return true;
    return false;
}

size_t model_live_bytes(void) {
    return atomic_load_explicit(&live_bytes, memory_order_relaxed);
}
