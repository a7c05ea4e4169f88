/* The host's side of a fiber: a stack, and a switch that the sanitizers are told of. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <ucontext.h>

/* A zeroed one stands for the stack of whichever thread first leaves it. */
typedef struct context {
    ucontext_t registers;
    void *stack;
    size_t size;
    struct context *resumer; /* the last to switch to this one */
    void (*entry)(void *);
    void *argument;
    void *race_state; /* ThreadSanitizer's */
} context;

void context_create(context *c, void (*entry)(void *), void *argument); /* `entry` must never return */
void context_destroy(context *c);

typedef struct leap {
    context *from, *to;
    bool for_good;
} leap;

void context_leap(void *argument); /* takes a leap, as tn_fiber_switch passes it on */
