/* A mutator thread, and the tables of what it can do. */
#pragma once

#include "stress/dice.h"
#include "stress/settings.h"
#include "stress/tally.h"
#include "stress/watchdog.h"

#include <tenure.h>

/* A value for a slot of the graph, and the model's count on it. NULL or an immediate fills both halves. */
typedef struct handle {
    struct cell *cell;
    struct node *node;
} handle;

/* Lives on its thread's or fiber's stack, which is all that keeps the cell in hand alive. */
typedef struct worker {
    tn_heap *heap;
    tn_thread *t;
    unsigned seat;
    dice dice;
    handle hand;
    struct fiber *fiber; /* whose stack this is on, or NULL */
} worker;

typedef struct action {
    const char *name;
    void (*perform)(worker *);
    unsigned weight;    /* its share of each thread's random choices, or else */
    unsigned period_ms; /* how often some one thread does it */
} action;

/* A part of the test. `open` and `close` run while no other mutator does, with faults off. `close` makes the
 * final checks and lets go of everything. Each function may be NULL. */
typedef struct workload {
    void (*declare)(void);
    void (*open)(worker *);
    void (*close)(worker *);
    const action *actions;
    size_t action_count;
    void (*in_child)(worker *); /* after a fork: checks whatever no vanished thread had locked */
} workload;

extern const workload parcel_workload, annex_workload, graph_workload, weak_workload, board_workload,
    ballast_workload, holding_workload, record_workload, trial_workload, scope_workload, resizing_workload,
    ephemeron_workload, guardian_workload, fiber_workload, service_workload, process_workload;

/* Stops the compiler from letting go of `pointer` any sooner. */
static inline void keep_alive(const void *pointer) {
    __asm__ volatile("" : : "r"(pointer) : "memory");
}

/* Overwrites dead frames, whose stale words would otherwise keep alive what a test means to leave unheld. */
void clear_dead_stack(void);
