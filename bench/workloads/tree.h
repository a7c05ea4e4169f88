/* Complete binary trees, the stuff of most workloads. Depth 0 is one node. */
#pragma once

#include "workloads/objects.h"

node *tree_new(mm_thread *t, unsigned depth);
uint64_t tree_count(mm_thread *t, const node *root);
void tree_free(mm_thread *t, node *root);

/* The depth at which a tree is nearest to `factor` times the size of one of `depth`. */
unsigned tree_scaled_depth(unsigned depth, double factor);

static inline uint64_t tree_nodes(unsigned depth) {
    return (UINT64_C(2) << depth) - 1;
}

static inline uint64_t tree_bytes(unsigned depth) {
    return tree_nodes(depth) * OBJECT_BYTES(node);
}

/* Counts a tree that the caller is dropping. */
static inline uint64_t tree_consume(mm_thread *t, node *root) {
    uint64_t count = tree_count(t, root);
    if (MM_FREES)
        tree_free(t, root);
    return count;
}

/* Short-lived garbage: builds a tree, counts it and drops it. */
static inline uint64_t tree_churn(mm_thread *t, unsigned depth) {
    return tree_consume(t, tree_new(t, depth));
}
