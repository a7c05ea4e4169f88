/* The objects that the roots reach, numbered in address order, while the world is stopped. It is traced apart
 * from marking, which may be under way, in three tables of 1/64 of the heap each. */
#pragma once

#include "heap/walk.h"
#include "marking/stacks.h"
#include "marking/waiting.h"
#include "threads/roots.h"

/* What a graph is traced from, and where its tables come from. */
typedef struct graph_source {
    heap *heap;
    world *world;
    root_table *roots;
    fiber_table *fibers;
    marking *marking;
    meta_arena *arena;
} graph_source;

typedef struct live_graph {
    graph_source source;
    size_t count;
    tn_thread **threads;
    size_t thread_count;
    bool has_fibers;

    uintptr_t start, end; /* of the regions in use */
    bitmap reached;
    bitmap rooted;  /* reached without the stacks */
    bitmap scratch; /* while tracing, the objects that did not fit the stack; then each card's first number */
    bool overflowed, out_of_memory;
    waiting_room waiting;
    uintptr_t *stack;
    size_t depth;
    void *tables;
    size_t tables_size;
} live_graph;

bool live_graph_open(live_graph *g, const graph_source *source); /* false if there is no memory for it */
void live_graph_close(live_graph *g);

static inline size_t live_graph_number(const live_graph *g, uintptr_t object) {
    uint64_t earlier = bitmap_load(g->reached, object) & (bitmap_bit(object) - 1);
    return bitmap_load(g->scratch, object) + (size_t)__builtin_popcountll(earlier);
}

/* A reference to a live object. */
typedef struct edge {
    uintptr_t target;
    const slot *place; /* NULL for a pin or a stack word */
    size_t position;   /* among the slots of an object */
    bool weak;
} edge;

typedef void edge_visitor(void *context, edge e);

/* The roots come in groups: these, then a stack for each thread, and last the suspended fibers, if any. A
 * stack has edges only to what the first two do not reach, or a stale word would take the blame for a root's
 * leak. */
enum { GROUP_ROOT_SLOTS, GROUP_PINS, GROUP_FIRST_STACK };

static inline size_t live_graph_groups(const live_graph *g) {
    return GROUP_FIRST_STACK + g->thread_count + g->has_fibers;
}

/* Each gives the same edges in the same order every time. */
void live_graph_visit_group(const live_graph *g, size_t group, edge_visitor *visit, void *context);
void live_graph_visit_object(const live_graph *g, uintptr_t object, edge_visitor *visit, void *context);
