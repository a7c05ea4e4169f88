#include "stress/context.h"

#include "stress/watchdog.h"

#include <sys/mman.h>

enum { STACK_BYTES = 512 << 10, GUARD_BYTES = 64 << 10 };

/* Weak, so each is NULL without its sanitizer. */
#define WEAK __attribute__((weak))
WEAK void __sanitizer_start_switch_fiber(void **fake_stack, const void *stack, size_t size);
WEAK void __sanitizer_finish_switch_fiber(void *fake_stack, void **previous_stack, size_t *previous_size);
WEAK void __asan_unpoison_memory_region(const volatile void *start, size_t size);
WEAK void *__tsan_get_current_fiber(void);
WEAK void *__tsan_create_fiber(unsigned flags);
WEAK void __tsan_destroy_fiber(void *fiber);
WEAK void __tsan_switch_to_fiber(void *fiber, unsigned flags);

static void arrive(context *c, void *fake_stack) {
    if (__sanitizer_finish_switch_fiber)
        __sanitizer_finish_switch_fiber(fake_stack, &c->resumer->stack, &c->resumer->size);
}

/* makecontext passes only ints. */
static void start(unsigned high, unsigned low) {
    context *c = (context *)((uintptr_t)high << 32 | low);
    arrive(c, NULL);
    c->entry(c->argument);
}

void context_create(context *c, void (*entry)(void *), void *argument) {
    char *mapping =
        mmap(NULL, GUARD_BYTES + STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mapping != MAP_FAILED && mprotect(mapping, GUARD_BYTES, PROT_NONE) == 0, "no memory for a stack");
    *c = (context){.stack = mapping + GUARD_BYTES, .size = STACK_BYTES, .entry = entry, .argument = argument};
    getcontext(&c->registers);
    c->registers.uc_stack = (stack_t){.ss_sp = c->stack, .ss_size = c->size};
    makecontext(&c->registers, (void (*)(void))start, 2, (unsigned)((uintptr_t)c >> 32),
                (unsigned)(uintptr_t)c);
    c->registers.uc_stack =
        (stack_t){0}; /* or AddressSanitizer would clear the stack's shadow at every switch */
    c->race_state = __tsan_create_fiber ? __tsan_create_fiber(0) : NULL;
}

void context_destroy(context *c) {
    if (__tsan_destroy_fiber)
        __tsan_destroy_fiber(c->race_state);
    if (__asan_unpoison_memory_region) /* the frames that never returned */
        __asan_unpoison_memory_region(c->stack, c->size);
    munmap((char *)c->stack - GUARD_BYTES, GUARD_BYTES + STACK_BYTES);
}

void context_leap(void *argument) {
    const leap *l = argument;
    context *from = l->from, *to = l->to;
    void *fake_stack = NULL;
    to->resumer = from;
    if (__sanitizer_start_switch_fiber)
        __sanitizer_start_switch_fiber(l->for_good ? NULL : &fake_stack, to->stack, to->size);
    if (__tsan_switch_to_fiber) {
        from->race_state = __tsan_get_current_fiber();
        __tsan_switch_to_fiber(to->race_state, 0);
    }
    swapcontext(&from->registers, &to->registers);
    arrive(from, fake_stack);
}
