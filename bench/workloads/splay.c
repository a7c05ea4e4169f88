/* A splay tree of constant size in which random keys come and go. Nodes die at every age, and every access
 * rewrites old ones. */
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { NODES = 100000, PAYLOAD_DEPTH = 3 };
enum { LESSER, GREATER };

static splay_node *child(mm_thread *t, const splay_node *parent, int side) {
    return mm_load(t, &parent->child[side]);
}

static void set_child(mm_thread *t, splay_node *parent, int side, splay_node *value) {
    mm_store(t, &parent->child[side], value);
}

/* Sleator and Tarjan's top-down splay. Returns the new root: the node with `key`, or a neighbour. */
static splay_node *splay_to(mm_thread *t, splay_node *root, uint64_t key) {
    splay_node *aside[2] = {NULL, NULL};     /* the trees of the nodes passed on each side of the key */
    splay_node *innermost[2] = {NULL, NULL}; /* the node of each that is nearest the key */
    while (key != root->key) {
        int side = key > root->key;
        splay_node *next = child(t, root, side);
        if (next && key != next->key && (key > next->key) == side) {
            set_child(t, root, side, child(t, next, !side));
            set_child(t, next, !side, root);
            root = next;
            next = child(t, root, side);
        }
        if (!next)
            break;
        if (innermost[!side])
            set_child(t, innermost[!side], side, root);
        else
            aside[!side] = root;
        innermost[!side] = root;
        root = next;
    }
    for (int side = LESSER; side <= GREATER; side++) {
        if (innermost[side]) {
            set_child(t, innermost[side], !side, child(t, root, side));
            set_child(t, root, side, aside[side]);
        }
    }
    return root;
}

/* Adds a key that is not yet there, and returns its node, the new root. */
static splay_node *insert_random(mm_thread *t, splay_node *root, uint64_t *random) {
    splay_node *added = mm_new(t, splay_node);
    mm_store(t, &added->payload, tree_new(t, PAYLOAD_DEPTH));
    do {
        added->key = next_random(random);
        if (!root)
            return added;
        root = splay_to(t, root, added->key);
    } while (root->key == added->key);
    int side = added->key > root->key;
    set_child(t, added, side, child(t, root, side));
    set_child(t, added, !side, root);
    set_child(t, root, side, NULL);
    return added;
}

/* Unlinks the root's predecessor, or its successor if it has none, and returns it. */
static splay_node *remove_neighbour(mm_thread *t, splay_node *root) {
    int side = child(t, root, LESSER) ? LESSER : GREATER;
    splay_node *neighbour = splay_to(t, child(t, root, side), root->key);
    set_child(t, root, side, child(t, neighbour, side));
    return neighbour;
}

uint64_t splay(task *self) {
    mm_thread *t = self->thread;
    uint64_t random = self->seed;
    splay_node *root = NULL;
    for (uint64_t left = scaled(NODES, self->live); left > 0; left--)
        root = insert_random(t, root, &random);
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t left = scaled(1000000, self->scale); left > 0; left--) {
        root = insert_random(t, root, &random);
        splay_node *removed = remove_neighbour(t, root);
        sum += removed->key + tree_consume(t, mm_load(t, &removed->payload));
        mm_free(removed);
        sum += tree_churn(t, 5);
    }
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t splay_live_bytes(double live) {
    return scaled(NODES, live) * (OBJECT_BYTES(splay_node) + tree_bytes(PAYLOAD_DEPTH));
}
