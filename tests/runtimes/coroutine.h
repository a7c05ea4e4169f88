/* Fibers as a host would make them: with swapcontext, and the sanitizers' annotations. */
#pragma once

#include <tenure.h>
#include <ucontext.h>

typedef struct coroutine coroutine;
typedef void coroutine_body(tn_thread *t, coroutine *me);

struct coroutine {
    tn_fiber *fiber; /* NULL in the record that stands for a thread's own stack */
    ucontext_t context;
    coroutine_body *body;
    coroutine *resumer;
    long number;
    bool finished;
    const void *stack;
    size_t stack_size;
    void *tsan_fiber, *fake_stack;
};

/* When the body returns, the host goes back to the resumer without tn_fiber_switch. */
coroutine *coroutine_new(tn_thread *t, coroutine_body *body, long number);
void coroutine_free(tn_thread *t, coroutine *c);

/* `me` is the caller's coroutine, or NULL. */
tn_thread *resume_from(tn_thread *t, coroutine *me, coroutine *c);
#define resume(t, c) resume_from(t, NULL, c)
tn_thread *suspend(tn_thread *t, coroutine *me);
