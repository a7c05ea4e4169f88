/* A program that changes its habits: mid-lived small trees, then long-lived large ones, and again. */
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { KEPT_DEPTH = 20, SLOTS = 100000, RING_DEPTH = 3 };

typedef MM_REF(node) node_slot;

/* Passes small trees through the ring, and leaves it empty. */
static uint64_t pass_through(mm_thread *t, node_slot *ring, uint64_t slots, uint64_t steps) {
    uint64_t sum = 0;
    for (uint64_t i = 0, slot = 0; i < steps + slots; i++, slot = ring_next(slot, slots)) {
        sum += tree_churn(t, 6);
        node *oldest = mm_load(t, &ring[slot]);
        if (oldest)
            sum += tree_consume(t, oldest);
        node *newest = i < steps ? tree_new(t, RING_DEPTH) : NULL;
        mm_store(t, &ring[slot], newest);
    }
    return sum;
}

uint64_t phases(task *self) {
    mm_thread *t = self->thread;
    unsigned kept_depth = tree_scaled_depth(KEPT_DEPTH, self->live);
    uint64_t slots = scaled(SLOTS, self->live);
    uint64_t steps = scaled(500000, self->scale);
    node *kept = tree_new(t, kept_depth);
    node_slot *ring = mm_new_refs(t, slots);
    task_start_timing(self);

    uint64_t sum = 0;
    for (int round = 0; round < 2; round++) {
        sum += pass_through(t, ring, slots, steps);
        for (uint64_t i = 0; i < steps; i++) {
            if (i == 0 || i == steps / 2) {
                sum += tree_consume(t, kept);
                kept = tree_new(t, kept_depth);
            }
            sum += tree_churn(t, 6);
        }
    }
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t phases_live_bytes(double live) {
    return tree_bytes(tree_scaled_depth(KEPT_DEPTH, live)) +
           scaled(SLOTS, live) * (SLOT_BYTES + tree_bytes(RING_DEPTH));
}
