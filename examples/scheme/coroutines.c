/* Coroutines, each with a C stack and an operand stack of its own, so that one can be suspended inside any
 * primitive. Only the main program resumes them. threads.scm makes green threads of them. */
#include "context.h"
#include "scheme.h"

#include <err.h>
#include <sys/mman.h>

enum { C_STACK_SIZE = 512 << 10, OPERANDS = 256 << 10, MAX_COPIED = 1024 };

/* One mapping. */
typedef struct stacks {
    char c_stack[C_STACK_SIZE];
    context context;
    gc_fiber *fiber;
    value operands[OPERANDS];
} stacks;

static context main_context;
static coroutine *resumed; /* held in place by the frame of %resume */

static void enter(void *own) { context_switch(&main_context, &((stacks *)own)->context); }
static void leave(void *own) { context_switch(&((stacks *)own)->context, &main_context); }

static void switch_to(gc_fiber *fiber, void (*swap)(void *), stacks *own) {
    machine *self = running;
    gc_fiber_switch(fiber, swap, own);
    running = self;
}

/* Every cycle reads each operand stack that is registered, but no suspended fiber. So a short stack leaves
 * its objects in the care of a copy, which holds them in place. */
DEFINE("%suspend", 0, 0) {
    if (!resumed)
        fail(NIL, "%%suspend: not in a coroutine");
    stacks *own = resumed->stacks;
    size_t depth = (size_t)(running->top - own->operands);
    bool is_short = depth <= MAX_COPIED;
    value copy[is_short ? depth : 1];
    if (is_short) {
        memcpy(copy, own->operands, sizeof copy);
        gc_operands_remove(own->operands);
    }
    __asm__ volatile("" : : "r"(copy) : "memory"); /* it is in memory from here */
    switch_to(NULL, leave, own);
    if (is_short && !gc_operands_add(own->operands, (void *const *)&running->top))
        errx(1, "out of memory");
    __asm__ volatile("" : : "r"(copy) : "memory"); /* to here */
    return UNSPECIFIED;
}

static void run_body(void) {
    stacks *own = resumed->stacks;
    machine m;
    context_arrive(&main_context, &own->context);
    machine_start(&m, own->operands, OPERANDS, C_STACK_SIZE);
    apply(gc_load(&resumed->body), NIL);
    gc_operands_remove(own->operands);
    own->context.finished = true;
    switch_to(NULL, leave, own);
}

static stacks *new_stacks(void) {
    stacks *made = map_stack(sizeof *made);
    made->fiber = gc_fiber_add(made->c_stack, C_STACK_SIZE);
    if (!made->fiber) {
        munmap(made, sizeof *made);
        out_of_memory();
    }
    context_make(&made->context, made->c_stack, C_STACK_SIZE, run_body);
    return made;
}

/* Runs a coroutine until it suspends itself or finishes. */
DEFINE("%resume", 1, 1) {
    coroutine *target = (coroutine *)expect(COROUTINE, args[0]);
    if (resumed || !gc_load(&target->body))
        fail(NIL, "%%resume: %s", resumed ? "not in the main program" : "the coroutine has finished");
    stacks *own = target->stacks = target->stacks ? target->stacks : new_stacks();
    resumed = target;
    switch_to(own->fiber, enter, own);
    resumed = NULL;
    if (own->context.finished) {
        gc_fiber_remove(own->fiber);
        context_destroy(&own->context);
        munmap(own, sizeof *own);
        gc_store(&target->body, ABSENT);
    }
    return UNSPECIFIED;
}

DEFINE("%make-coroutine", 1, 1) {
    coroutine *made = allocate(COROUTINE, 0);
    gc_store(&made->body, args[0]);
    return (value)made;
}
