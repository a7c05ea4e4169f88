/* Switches between C stacks. It knows of the sanitizers, and nothing of collectors. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <ucontext.h>

/* All zero, it stands for the thread's own stack. */
typedef struct context {
    ucontext_t registers;
    bool finished; /* set it before the last switch away */
    const void *stack;
    size_t size;
    void *fake_stack, *tsan_fiber;
} context;

/* `start` calls context_arrive first, and does not return. */
void context_make(context *made, void *stack, size_t size, void (*start)(void));
void context_arrive(context *from, context *at);
void context_destroy(context *finished);

/* Returns when `to` switches back. */
void context_switch(context *from, context *to);
