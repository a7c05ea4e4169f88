/* The call stacks at which samples have been taken. The table only grows, and any thread may add to it or
 * read it without a lock. */
#pragma once

#include "collector/observation/call_stacks.h"
#include "heap/sites.h"

enum { LIFETIME_CLASSES = 7, STACK_CHAINS = 2048 };

typedef struct sampled_amount {
    double objects, bytes;
} sampled_amount;

/* Two may have the same frames. */
typedef struct sampled_stack {
    /* Constant. */
    struct sampled_stack *next, *next_in_chain;
    const site *site;
    uint64_t hash;
    unsigned depth, context_depth; /* these and the offsets are as in a call_stack */
    uint32_t offsets[CONTEXT_DEPTH];

    _Atomic uint64_t allocated_bytes, allocated_objects; /* threads add to them; see sampler.c for the unit */
    _Atomic(struct context *) context;                   /* see collector/tenuring/contexts.h */
    _Atomic bool was_advised;                            /* see collector/tenuring/advising.h */

    /* Under the weak roots' lock. */
    struct sample *in_use;
    sampled_amount freed[LIFETIME_CLASSES];

    uintptr_t frames[]; /* constant. Each is the address after an instruction, as a return address is */
} sampled_stack;

/* All zero is an empty table. */
typedef struct stack_table {
    _Atomic(sampled_stack *) newest;
    _Atomic(sampled_stack *) chains[STACK_CHAINS];
    _Atomic size_t count;
} stack_table;

/* Once the table is full, a new stack is cut to its first frame. NULL for lack of memory. */
sampled_stack *stack_table_obtain(stack_table *table, meta_arena *arena, const site *from, call_stack *calls);

void stack_table_destroy(stack_table *table, meta_arena *arena);
