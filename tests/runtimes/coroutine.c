#include "coroutine.h"

#include "tests/collector/support.h"

#include <stdlib.h>
#include <string.h>

extern void __sanitizer_start_switch_fiber(void **fake_stack, const void *bottom, size_t size)
    __attribute__((weak));
extern void __sanitizer_finish_switch_fiber(void *fake_stack, const void **bottom_before, size_t *size_before)
    __attribute__((weak));
extern void *__tsan_get_current_fiber(void) __attribute__((weak));
extern void *__tsan_create_fiber(unsigned flags) __attribute__((weak));
extern void __tsan_destroy_fiber(void *fiber) __attribute__((weak));
extern void __tsan_switch_to_fiber(void *fiber, unsigned flags) __attribute__((weak));

enum { STACK_BYTES = (SANITIZED ? 96 : 48) << 10 };

typedef struct passage {
    coroutine *from, *to;
} passage;

static _Thread_local coroutine *latest_from, *latest_to;

/* Apart, because the thread, and so the addresses of its variables, may have changed. */
APART static coroutine *arrive(void *fake_stack) {
    if (__sanitizer_finish_switch_fiber)
        __sanitizer_finish_switch_fiber(fake_stack, &latest_from->stack, &latest_from->stack_size);
    return latest_to;
}

APART static void swap(void *arg) {
    coroutine *from = latest_from = ((passage *)arg)->from, *to = latest_to = ((passage *)arg)->to;
    if (__sanitizer_start_switch_fiber)
        __sanitizer_start_switch_fiber(from->finished ? NULL : &from->fake_stack, to->stack, to->stack_size);
    if (__tsan_switch_to_fiber)
        __tsan_switch_to_fiber(to->tsan_fiber, 0);
    swapcontext(&from->context, &to->context);
    arrive(from->fake_stack);
}

static void start(void) {
    coroutine *me = arrive(NULL);
    me->body(tn_current(heap), me);
    me->finished = true;
    swap(&(passage){me, me->resumer});
}

/* Apart, since the compiler takes getcontext to return twice, and distrusts the locals around it. */
static APART void make_context(coroutine *c, void *stack) {
    require(getcontext(&c->context) == 0);
    c->context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    makecontext(&c->context, start, 0);
}

coroutine *coroutine_new(tn_thread *t, coroutine_body *body, long number) {
    coroutine *c = malloc(sizeof *c);
    void *stack = malloc(STACK_BYTES);
    require(c && stack);
    memset((char *)stack + STACK_BYTES - 4 * KB, 0, 4 * KB); /* of the last owner's pointers */
    *c = (coroutine){.fiber = tn_fiber_add(t, stack, STACK_BYTES),
                     .body = body,
                     .number = number,
                     .stack = stack,
                     .stack_size = STACK_BYTES,
                     .tsan_fiber = __tsan_create_fiber ? __tsan_create_fiber(0) : NULL};
    require(c->fiber);
    make_context(c, stack);
    return c;
}

void coroutine_free(tn_thread *t, coroutine *c) {
    tn_fiber_remove(t, c->fiber);
    if (__tsan_destroy_fiber)
        __tsan_destroy_fiber(c->tsan_fiber);
    free((void *)c->stack);
    free(c);
}

tn_thread *resume_from(tn_thread *t, coroutine *me, coroutine *c) {
    static _Thread_local coroutine own_stack;
    if (!me)
        own_stack.tsan_fiber = __tsan_get_current_fiber ? __tsan_get_current_fiber() : NULL;
    c->resumer = me ? me : &own_stack;
    return tn_fiber_switch(t, c->fiber, swap, &(passage){c->resumer, c});
}

tn_thread *suspend(tn_thread *t, coroutine *me) {
    return tn_fiber_switch(t, me->resumer->fiber, swap, &(passage){me, me->resumer});
}
