/* A persistent tree, updated by copying the path to a random leaf. The top of a path dies at once and its
 * bottom at any age, so old garbage lies thinly among what lives. */
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { DEPTH = 20 };

static sum_node *leaf_new(mm_thread *t, uint64_t value) {
    sum_node *leaf = mm_new(t, sum_node);
    leaf->sum = value;
    return leaf;
}

static sum_node *branch_new(mm_thread *t, sum_node *left, sum_node *right, uint64_t sum) {
    sum_node *branch = mm_new(t, sum_node);
    mm_store(t, &branch->child[0], left);
    mm_store(t, &branch->child[1], right);
    branch->sum = sum;
    return branch;
}

static sum_node *all_ones(mm_thread *t, unsigned depth) {
    if (depth == 0)
        return leaf_new(t, 1);
    sum_node *left = all_ones(t, depth - 1);
    sum_node *right = all_ones(t, depth - 1);
    return branch_new(t, left, right, left->sum + right->sum);
}

/* Returns a version of `root`, which the caller is dropping, with `amount` added to leaf number `index`. */
static sum_node *added(mm_thread *t, sum_node *root, unsigned depth, uint64_t index, uint64_t amount) {
    sum_node *copy = NULL;
    if (depth == 0) {
        copy = leaf_new(t, root->sum + amount);
    } else {
        sum_node *children[2] = {mm_load(t, &root->child[0]), mm_load(t, &root->child[1])};
        uint64_t side = index >> (depth - 1) & 1;
        children[side] = added(t, children[side], depth - 1, index, amount);
        // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it loses track of an array with a computed index
        copy = branch_new(t, children[0], children[1], root->sum + amount);
    }
    mm_free(root);
    return copy;
}

static uint64_t leaf_value(mm_thread *t, const sum_node *root, unsigned depth, uint64_t index) {
    for (; depth > 0; depth--)
        root = mm_load(t, &root->child[index >> (depth - 1) & 1]);
    return root->sum;
}

uint64_t persistent(task *self) {
    mm_thread *t = self->thread;
    unsigned depth = tree_scaled_depth(DEPTH, self->live);
    uint64_t random = self->seed;
    sum_node *root = all_ones(t, depth);
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t i = 0, updates = scaled(1000000, self->scale); i < updates; i++) {
        uint64_t index = next_random(&random);
        root = added(t, root, depth, index, i % 251);
        sum += leaf_value(t, root, depth, index);
    }
    return sum + root->sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t persistent_live_bytes(double live) {
    return tree_nodes(tree_scaled_depth(DEPTH, live)) * OBJECT_BYTES(sum_node);
}
