/* Trees of every size, each dropped as soon as it is counted, beside one that is kept. */
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { KEPT_DEPTH = 20, DEPTH_STEP = 4 };

uint64_t trees(task *self) {
    mm_thread *t = self->thread;
    unsigned kept_depth = tree_scaled_depth(KEPT_DEPTH, self->live);
    task_start_timing(self);

    node *kept = tree_new(t, kept_depth);
    uint64_t sum = 0;
    for (unsigned depth = DEPTH_STEP; depth <= kept_depth; depth += DEPTH_STEP)
        for (uint64_t left = scaled((1U << 24) >> depth, self->scale); left > 0; left--)
            sum += tree_churn(t, depth);
    return sum + tree_count(t, kept);
}

uint64_t trees_live_bytes(double live) {
    unsigned kept_depth = tree_scaled_depth(KEPT_DEPTH, live);
    return tree_bytes(kept_depth) + tree_bytes(kept_depth - kept_depth % DEPTH_STEP);
}
