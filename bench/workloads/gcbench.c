/* The three phases of Ellis, Kovac and Boehm's GCBench, at 16 times its size: a tree that stretches the heap,
 * a tree and an array that stay, and then many small trees. One site allocates every node, so it looks
 * long-lived at first and then is not. */
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { STRETCH_DEPTH = 22 };

static gcbench_node *node_new(mm_thread *t) {
    return mm_new(t, gcbench_node);
}

static void set_children(mm_thread *t, gcbench_node *parent, gcbench_node *left, gcbench_node *right) {
    mm_store(t, &parent->left, left);
    mm_store(t, &parent->right, right);
}

static gcbench_node *bottom_up(mm_thread *t, unsigned depth) {
    if (depth == 0)
        return node_new(t);
    gcbench_node *left = bottom_up(t, depth - 1);
    gcbench_node *right = bottom_up(t, depth - 1);
    gcbench_node *root = node_new(t);
    set_children(t, root, left, right);
    return root;
}

static gcbench_node *top_down(mm_thread *t, gcbench_node *root, unsigned depth) {
    if (depth > 0) {
        gcbench_node *left = node_new(t);
        gcbench_node *right = node_new(t);
        set_children(t, root, left, right);
        top_down(t, left, depth - 1);
        top_down(t, right, depth - 1);
    }
    return root;
}

/* Counts a tree that the caller is dropping. */
static uint64_t consume(mm_thread *t, gcbench_node *root) {
    uint64_t count = 1;
    gcbench_node *left = mm_load(t, &root->left);
    if (left) {
        mm_poll(t);
        count += consume(t, left);
        count += consume(t, mm_load(t, &root->right));
    }
    mm_free(root);
    return count;
}

uint64_t gcbench(task *self) {
    mm_thread *t = self->thread;
    unsigned stretch_depth = tree_scaled_depth(STRETCH_DEPTH, self->live);
    unsigned kept_depth = tree_scaled_depth(20, self->live);
    uint64_t length = scaled(500000, self->live);
    task_start_timing(self);

    uint64_t sum = consume(t, bottom_up(t, stretch_depth));

    gcbench_node *kept = top_down(t, node_new(t), kept_depth);
    double *array = mm_new_bytes(t, length * sizeof *array);
    for (uint64_t i = 0; i < length; i++)
        array[i] = (double)i;

    for (unsigned depth = 4; depth <= 16 && depth <= kept_depth; depth += 2) {
        for (uint64_t left = scaled(2 * tree_nodes(STRETCH_DEPTH) / tree_nodes(depth), self->scale); left > 0;
             left--) {
            sum += consume(t, top_down(t, node_new(t), depth));
            sum += consume(t, bottom_up(t, depth));
        }
    }
    sum += consume(t, kept) + (uint64_t)array[length / 2];
    mm_free(array);
    return sum;
}

/* The first tree outweighs all that follows it. */
uint64_t gcbench_live_bytes(double live) {
    return tree_nodes(tree_scaled_depth(STRETCH_DEPTH, live)) * OBJECT_BYTES(gcbench_node);
}
