/* The public calls for fibers. threads/fibers.c has the protocol. None of them is a safepoint: a scheduler
 * may hold a lock across a switch, and switches for several heaps may nest. */
#include "base/error.h"
#include "collector/collector.h"
#include "marking/stacks.h"
#include "mutator/scope.h"
#include "threads/attachment.h"

enum { RESUMED_LINES = 3 }; /* the swap's frame, and ours */

tn_fiber *tn_fiber_add(tn_thread *t, void *stack, size_t size) {
    thread_check(t, "tn_fiber_add");
    WITHOUT_PREEMPTION(t);
    uintptr_t low = (uintptr_t)stack;
    if (!low || size < WORD || size > UINTPTR_MAX - low || heap_contains(t->heap, low))
        misuse("tn_fiber_add", "%zu bytes at %p are not a stack outside the heap", size, stack);
    shadow_excuse(&t->collector->evacuation.shadow, low, low + size);
    return fibers_add(&t->collector->fibers, low, align_down(low + size, WORD));
}

static void keep_word(void *context, uintptr_t word) {
    tn_thread *t = context;
    stacks_note_word(&t->collector->marking, t, word);
}

__attribute__((noinline)) static void wake(tn_thread *t, tn_fiber *f) {
    WITHOUT_PREEMPTION(t);
    if (fiber_wake(f)) {
        fiber_visit(f, keep_word, t);
        stack_clear(/*result=*/0, CLEAR_DEEP);
    }
}

__attribute__((cold, noinline)) _Noreturn static void refuse(const tn_thread *t, const tn_fiber *f,
                                                             const char *call) {
    misuse(call, "the fiber %p %s", (const void *)f,
           !f || f->table != &t->collector->fibers ? "is not one of this heap's"
           : f->thread                             ? "is running"
           : f->removed
               ? "has been removed"
               : "has ended, or was left without tn_fiber_switch; to use its stack again, add it anew");
}

void tn_fiber_remove(tn_thread *t, tn_fiber *f) {
    thread_check(t, "tn_fiber_remove");
    WITHOUT_PREEMPTION(t);
    if (!f || f->table != &t->collector->fibers || f->thread || f->removed)
        refuse(t, f, "tn_fiber_remove");
    if (!fiber_is_awake(f))
        wake(t, f);
    f->ended = true;
    fibers_remove(f);
}

ALWAYS_INLINE void enter(tn_thread *t, tn_fiber *to) {
    t->fiber = to;
    if (!to) {
        stack_return_to_own(&t->stack);
        t->head.stack_end = t->stack.high;
        return;
    }
    if (RARELY(to->table != &t->collector->fibers || to->thread || to->ended))
        refuse(t, to, "tn_fiber_switch");
    to->thread = t;
    t->stack.low = to->low;
    t->head.stack_end = t->stack.high = to->high;
    for (size_t line = 0; line < RESUMED_LINES; line++) /* while the host fetches its registers */
        __builtin_prefetch((void *)(load_relaxed(&to->top) + (line - 1) * CACHE_LINE), 1);
    if (RARELY(!fiber_is_awake(to)))
        wake(t, to);
    store_relaxed(&to->top, 0);
}

/* The fiber's pointers are about to leave the thread before the collector has seen its stack. */
__attribute__((noinline)) static void report_suspended(tn_thread *t, tn_fiber *f) {
    if (thread_is_grey(t)) {
        fiber_note_running(f);
        fiber_visit(f, keep_word, t);
    }
    if (evacuation_wants_holds(&t->collector->evacuation, t))
        fiber_visit(f, evacuation_hold_word, &t->collector->evacuation);
    stack_clear(/*result=*/0, CLEAR_DEEP);
}

/* The caller has put its registers in its frame. */
__attribute__((noinline)) static void depart(tn_thread *t, tn_fiber *to) {
    uintptr_t top = (uintptr_t)__builtin_dwarf_cfa();
    stack_check_frame(&t->stack, top, "tn_fiber_switch");
    if (RARELY(t->scopes.depth))
        scope_end_all(t);
    tn_fiber *from = t->fiber;
    if (from) {
        from->thread = NULL;
        atomic_store_explicit(&from->top, top, memory_order_release);
        if (RARELY(thread_is_grey(t) || evacuation_wants_holds(&t->collector->evacuation, t)))
            report_suspended(t, from);
    } else {
        stack_leave_own(&t->stack, top);
    }
    /* A stack may lie within the one that it resumes, so a signal handler could not tell which it was on. */
    t->is_switching = !to || load_relaxed(&to->top);
    enter(t, to);
}

/* A fiber's function has returned, and the host has gone on to `here` by itself. */
__attribute__((noinline)) static tn_thread *arrive_unannounced(tn_heap *collector, tn_fiber *here) {
    tn_thread *t = attachment_to(&collector->world);
    if (!t || !t->fiber)
        misuse("tn_fiber_switch", "its caller was resumed without tn_fiber_switch%s",
               t ? "" : ", by a thread that is not attached");
    thread_check(t, "tn_fiber_switch");
    if (t->scopes.depth)
        scope_end_all(t);
    fiber_end(t);
    enter(t, here);
    stack_check(&t->stack, "tn_fiber_switch");
    return t;
}

/* After the swap, `t` may be another thread's, or gone, unless this is its own stack. */
__attribute__((noinline)) static tn_thread *switch_stacks(tn_thread *t, tn_fiber *to, void (*swap)(void *),
                                                          void *arg) {
    __builtin_unwind_init();
    tn_heap *collector = t->collector;
    tn_fiber *here = t->fiber;
    void *volatile held = arg;
    depart(t, to);
    /* The host saves registers where they would look like plain pointers. */
    if (RARELY(collector->settings.verify))
        stack_call_clean(held, swap);
    else
        swap(held);
    t = here ? here->thread : t;
    if (RARELY(!t || t->fiber != here))
        t = arrive_unannounced(collector, here);
    t->is_switching = false;
    __asm__ volatile("" : "+r"(t)); /* no tail call: the frame must last until the fiber is awake */
    return t;
}

/* AddressSanitizer may free a fiber's fake frames at any switch, so what they hold is copied to the real
 * stack. */
__attribute__((noinline)) static tn_thread *switch_fake_stacks(tn_thread *t, tn_fiber *to,
                                                               void (*swap)(void *), void *arg) {
    __builtin_unwind_init();
    stack_capture_fake_frames(&t->stack, heap_pointer_floor(t->heap), t->heap->span);
    volatile uintptr_t *copies = __builtin_alloca((t->stack.count + 1) * sizeof *copies);
    for (size_t i = 0; i < t->stack.count; i++)
        copies[i] = t->stack.words[i];
    tn_thread *volatile resumer = switch_stacks(t, to, swap, arg);
    return resumer;
}

tn_thread *tn_fiber_switch(tn_thread *t, tn_fiber *to, void (*swap)(void *), void *arg) {
    thread_check(t, "tn_fiber_switch");
    if (RARELY(!swap))
        misuse("tn_fiber_switch", "it needs a function that switches stacks");
    return RARELY(t->stack.may_be_fake) ? switch_fake_stacks(t, to, swap, arg)
                                        : switch_stacks(t, to, swap, arg);
}
