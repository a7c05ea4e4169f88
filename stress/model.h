/* The model of the shared graph, outside the heap: one node for each cell.
 *
 * Edges run only from a higher rank to a lower one, so counting holders tells exactly, at every moment and
 * with no rendezvous, which cells are reachable. A count is taken after the heap's reference exists and is
 * given up before that goes, so whatever the model calls reachable really is.
 *
 * Each node has its own lock, so the model orders only threads that touch the same cell. */
#pragma once

#include "stress/tickets.h"

#include <stdatomic.h>

enum { ROOT_RANK = 48 };

typedef struct node node;

struct node {
    uint64_t id;
    size_t length, bytes;
    unsigned rank;

    atomic_uint holders;   /* edges, and threads and lockers that have the cell */
    atomic_uint observers; /* weak references, plus one while there are holders; keeps the node itself */

    atomic_bool locked; /* guards the rest, and writes to the cell */
    bool audited;
    uint64_t stamp, hash; /* the hash is 0 until some thread has asked */
    ticket ticket;
    node *referent; /* the target of the cell's weak reference */
    node *edges[];  /* each NULL, an immediate or a node */
};

static inline bool is_immediate(const void *value) {
    return (uintptr_t)value & 1;
}

static inline void *immediate(uint64_t bits) {
    return (void *)(uintptr_t)(bits | 1);
}

static inline bool is_object(const void *value) {
    return value && !is_immediate(value);
}

node *node_new(uint64_t id, unsigned rank, size_t length, size_t bytes); /* held once, by the caller */
void node_lock(tn_thread *t, node *n);
void node_unlock(node *n);

/* These two ignore NULL and immediates. */
void node_hold(node *n);
void node_release(node *n);

void node_add_weak(node *n);
void node_drop_weak(node *n); /* ignores NULL */
bool node_is_reachable(node *n);
bool node_hold_if_reachable(node *n);

size_t model_live_bytes(void);
