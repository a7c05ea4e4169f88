/* Trees of every size, each dropped as soon as it is counted, beside one that is kept. */
#include "workloads/tree.h"
#include "workloads/workload.h"

uint64_t trees(task *self) {
    mm_thread *t = self->thread;
    unsigned kept_depth = tree_scaled_depth(20, self->live);
    task_start_timing(self);

    node *kept = tree_new(t, kept_depth);
    uint64_t sum = 0;
    for (unsigned depth = 4; depth <= kept_depth; depth += 4)
        for (uint64_t left = scaled((1U << 24) >> depth, self->scale); left > 0; left--)
            sum += tree_churn(t, depth);
    return sum + tree_count(t, kept);
}
