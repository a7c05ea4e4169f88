#include "workloads/tree.h"

#include <math.h>

node *tree_new(mm_thread *t, unsigned depth) {
    if (depth == 0)
        return mm_new(t, node);
    node *left = tree_new(t, depth - 1);
    node *right = tree_new(t, depth - 1);
    node *root = mm_new(t, node);
    mm_store(t, &root->left, left);
    mm_store(t, &root->right, right);
    return root;
}

uint64_t tree_count(mm_thread *t, const node *root) {
    const node *left = mm_load(t, &root->left);
    if (!left)
        return 1;
    mm_poll(t);
    uint64_t count = 1 + tree_count(t, left);
    return count + tree_count(t, mm_load(t, &root->right));
}

void tree_free(mm_thread *t, node *root) {
    node *left = mm_load(t, &root->left);
    if (left) {
        tree_free(t, left);
        tree_free(t, mm_load(t, &root->right));
    }
    mm_free(root);
}

unsigned tree_scaled_depth(unsigned depth, double factor) {
    return (unsigned)fmax(0, round(depth + log2(factor)));
}
