/* The calls that led to an allocation.
 *
 * The toolchain's unwinder takes microseconds, which would be most of a sample's cost. So what it shows of
 * each frame is remembered by the frame's code address: its size, and where in it the return address lies. A
 * stack of known frames is then read with one load for each. The unwinder runs again only for a new address,
 * or for a frame that has been seen in two sizes, as under alloca.
 *
 * Any thread may use the table, without a lock. */
#pragma once

#include "base/meta.h"
#include "threads/stack.h"

#include <tenure.h>

enum { STACK_DEPTH = 32, CONTEXT_DEPTH = 8, FRAME_CHAINS = 1024 };

/* Innermost first. Each address appears once, or recursion would make the stacks countless. */
typedef struct call_stack {
    unsigned depth;
    unsigned context_depth;          /* this many frames lie at fixed offsets, so dispatch can test them */
    bool was_dear;                   /* it will always take the unwinder */
    uint32_t offsets[CONTEXT_DEPTH]; /* of those, as a dispatch node has them */
    uintptr_t frames[STACK_DEPTH];
} call_stack;

/* All zero is an empty table. */
typedef struct frame_table {
    _Atomic(struct known_frame *) chains[FRAME_CHAINS]; /* they only grow, at the head */
    _Atomic size_t count;
    bool avoids_unwinder; /* in a forked child, where a thread that is gone may hold the unwinder's lock */
} frame_table;

/* For the thread whose stack it is, within the slow path that the allocation at `origin` has called. */
void call_stack_capture(call_stack *out, frame_table *known, meta_arena *arena, const thread_stack *stack,
                        struct tn_origin_ origin);

void frame_table_destroy(frame_table *known, meta_arena *arena);
