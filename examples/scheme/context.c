#include "context.h"

#define IF_LINKED(function, ...) (function ? function(__VA_ARGS__) : (void)0)

__attribute__((weak)) void __sanitizer_start_switch_fiber(void **fake_stack, const void *stack, size_t size);
__attribute__((weak)) void __sanitizer_finish_switch_fiber(void *fake_stack, const void **stack,
                                                           size_t *size);
__attribute__((weak)) void __asan_unpoison_memory_region(const volatile void *start, size_t size);
__attribute__((weak)) void *__tsan_get_current_fiber(void);
__attribute__((weak)) void *__tsan_create_fiber(unsigned flags);
__attribute__((weak)) void __tsan_destroy_fiber(void *fiber);
__attribute__((weak)) void __tsan_switch_to_fiber(void *fiber, unsigned flags);

void context_make(context *made, void *stack, size_t size, void (*start)(void)) {
    *made = (context){
        .stack = stack, .size = size, .tsan_fiber = __tsan_create_fiber ? __tsan_create_fiber(0) : NULL};
    getcontext(&made->registers);
    made->registers.uc_stack = (stack_t){.ss_sp = stack, .ss_size = size};
    makecontext(&made->registers, start, 0);
}

void context_arrive(context *from, context *at) {
    IF_LINKED(__sanitizer_finish_switch_fiber, at->fake_stack, &from->stack, &from->size);
}

void context_destroy(context *finished) {
    IF_LINKED(__asan_unpoison_memory_region, finished->stack, finished->size);
    IF_LINKED(__tsan_destroy_fiber, finished->tsan_fiber);
}

/* AddressSanitizer prints a warning at any swapcontext, however well it is annotated. */
static void swap_in_two_steps(ucontext_t *from, const ucontext_t *to) {
    volatile bool is_back = false;
    getcontext(from);
    if (!is_back) {
        is_back = true;
        setcontext(to);
    }
}

void context_switch(context *from, context *to) {
    if (__tsan_get_current_fiber)
        from->tsan_fiber = __tsan_get_current_fiber();
    IF_LINKED(__sanitizer_start_switch_fiber, from->finished ? NULL : &from->fake_stack, to->stack, to->size);
    IF_LINKED(__tsan_switch_to_fiber, to->tsan_fiber, 0);
    if (__sanitizer_start_switch_fiber)
        swap_in_two_steps(&from->registers, &to->registers);
    else
        swapcontext(&from->registers, &to->registers);
    context_arrive(to, from);
}
