/* How large the heap may be, and when each kind of cycle should start. All sizes are in bytes.
 *
 *     0             live     retained                       trigger                  goal
 *     |--------------|----------|-- reserve --|---- eden ------|------- runway -------|
 *                     dead, not
 *                     yet known
 *
 * The goal follows the live data. Threads are paced so that a cycle ends before they reach it. Where cycles
 * are cheap, the trigger lies far below it, and the rest is never touched. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct sizing_bounds {
    uint64_t min_heap, max_heap;
    double headroom;
} sizing_bounds;

/* What recent cycles measured. Each rate and time is 0 until it is known. */
typedef struct sizing_input {
    sizing_bounds bounds;
    uint64_t live;             /* by the latest marking of both generations */
    uint64_t shared;           /* the part of that which a forked child shares with its parent */
    uint64_t retained;         /* the old regions, and the young survivors */
    uint64_t occupied;         /* that, and what has been allocated since */
    uint64_t least_room;       /* that a cycle needs, however far the heap is past its soft maximum */
    uint64_t expected_copy;    /* the free bytes that the next evacuation will want */
    uint64_t eden_limit;       /* or 0 */
    double allocation_rate;    /* bytes a nanosecond, while no thread is held up */
    double growth_rate;        /* of the survivors of both generations, likewise */
    double young_ns, whole_ns; /* collector CPU: of a young cycle, and to mark the old generation as well */
    double cycle_ns;           /* how long the next cycle will take */
    bool is_global;            /* the next cycle */
    bool has_idle_cpu;         /* for the collector to work on */
} sizing_input;

typedef struct sizing {
    uint64_t reserve; /* kept from the threads, for copies */
    uint64_t trigger, goal;
    uint64_t
        paced_goal;  /* by which the next cycle must end: the goal, or less if the trigger is far below it */
    uint64_t runway; /* the part of what lies between them that a cycle is expected to need */
} sizing;

/* The soft maximum: the most that the heap should take for this much live data. The manual calls it the
 * ceiling. */
uint64_t sizing_soft_max(const sizing_bounds *bounds, uint64_t live);

sizing sizing_plan(const sizing_input *in);

/* How far the survivors may grow past `base` before both generations are marked again. */
uint64_t sizing_growth(const sizing_input *in, uint64_t base);

/* The share of garbage that makes an old region worth evacuating: less as the heap fills. */
double sizing_old_garbage(uint64_t soft_max, uint64_t old_used);
