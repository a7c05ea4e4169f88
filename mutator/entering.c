/* The public calls that take a thread into a heap from whatever state it is in, and out to a blocking call.
 * Event loops make them for every callback, so the case in which the collector wants nothing goes straight.
 */
#include "base/error.h"
#include "collector/collector.h"
#include "threads/attachment.h"

#include <errno.h>

__attribute__((cold, noinline)) static void wake_slowly(tn_thread *t) {
    int caller_errno = errno;
    if (!t->world->stranded)
        safepoint_unblock(t);
    errno = caller_errno;
    stack_clear(/*result=*/0, CLEAR_SHALLOW);
}

ALWAYS_INLINE void wake(tn_thread *t) {
    if (RARELY(!safepoint_unblock_quickly(t)))
        wake_slowly(t);
}

/* Saves what tn_leave must go back to. */
__attribute__((noinline)) static tn_thread *suspend_blocking_call(tn_thread *t) {
    CALLER_WITHOUT_PREEMPTION();
    entries *made = &t->entries;
    suspended_call *calls =
        meta_grow(t->heap->types.arena, made->suspended, &made->capacity, made->count + 1, sizeof *calls);
    if (!calls)
        return NULL;
    made->suspended = calls;
    calls[made->count++] =
        (suspended_call){.depth = made->depth, .frame = t->blocking_frame, .waits = t->waits};
    made->depth++;
    t->blocking_frame = t->waits = 0;
    wake(t);
    return t;
}

__attribute__((cold, noinline)) static tn_thread *enter_first(tn_heap *collector) {
    if (collector->world.stranded)
        attachment_refuse_stranded("tn_enter");
    int caller_errno = errno;
    tn_thread *t = tn_attach(collector);
    errno = caller_errno;
    if (t)
        t->entries = (entries){.depth = 1, .began_idle = true};
    return t;
}

tn_thread *tn_enter(tn_heap *collector) {
    attachment *a = attachment_find(&collector->world);
    if (RARELY(!a))
        return enter_first(collector);
    tn_thread *t = a->thread;
    if (load_relaxed(&a->idle)) {
        store_relaxed(&a->idle, false);
        t->entries.depth = 1;
        wake(t);
    } else if (t->runner) {
        t->entries.depth++;
    } else {
        return suspend_blocking_call(t);
    }
    return t;
}

/* The frames that tn_blocking_begin read may have changed, so they are read again. */
__attribute__((noinline)) static void resume_blocking_call(tn_thread *t) {
    const suspended_call *call = &t->entries.suspended[--t->entries.count];
    t->blocking_frame = call->frame;
    t->waits = call->waits;
    if (t->blocking_frame) {
        stack_stand_still(&t->stack, t->blocking_frame);
        safepoint_block_quickly(t);
    } else {
        tn_blocking_begin(t);
    }
}

__attribute__((cold, noinline)) static void refuse_to_leave(const tn_thread *t) {
    if (t->world->stranded)
        return;
    thread_check(t, "tn_leave");
    misuse("tn_leave", t->entries.depth ? "the thread would become idle inside a scope, or on a fiber"
                                        : "it matches no tn_enter");
}

/* An idle thread may change its added locals, or exit and take them along, so nobody may read them later. */
__attribute__((cold, noinline)) static void read_added_locals(tn_thread *t) {
    WITHOUT_PREEMPTION(t);
    int caller_errno = errno;
    thread_read_stack(t);
    errno = caller_errno;
}

void tn_leave(tn_thread *t) {
    entries *made = &t->entries;
    if (RARELY(t->runner != thread_identity() || !made->depth))
        return refuse_to_leave(t);
    size_t depth = made->depth - 1;
    if (RARELY(made->count) && made->suspended[made->count - 1].depth == depth) {
        made->depth = depth;
        return resume_blocking_call(t);
    }
    bool becomes_idle = !depth && made->began_idle;
    if (becomes_idle && RARELY(t->scopes.depth || t->fiber))
        return refuse_to_leave(t);
    made->depth = depth;
    if (!becomes_idle)
        return;
    attachment *a = t->attachment;
    t->stack.state = STACK_EMPTY;
    if (RARELY(t->stack.locals.first))
        read_added_locals(t);
    safepoint_block_quickly(t);
    atomic_store_explicit(&a->idle, true,
                          memory_order_release); /* last, since the heap may now be destroyed */
}

typedef void *blocking_body(void *);

ALWAYS_INLINE void end_blocking_call(tn_thread *t) {
    if (RARELY(t->runner))
        misuse("tn_blocking", "its body returned inside a tn_enter, or after tn_blocking_end");
    wake(t);
    t->blocking_frame = 0;
}

void tn_blocking_unwind_(tn_thread *t) {
    if (!t->world->stranded)
        end_blocking_call(t);
}

__attribute__((noinline)) static uintptr_t bottom_of_callers_frame(void) {
    __asm__ volatile(""); /* or the compiler may take the result for a constant */
    return (uintptr_t)__builtin_dwarf_cfa();
}

/* Its frame holds its callers' registers until the thread is awake. */
__attribute__((noinline)) static void *block_below(tn_thread *t, blocking_body *body, void *arg) {
    __builtin_unwind_init();
    uintptr_t frame = bottom_of_callers_frame();
    stack_check_frame(&t->stack, frame, "tn_blocking");
    t->blocking_frame = frame;
    stack_stand_still(&t->stack, frame);
    safepoint_block_quickly(t);
    void *result = body(arg);
    end_blocking_call(t);
    return result;
}

void *tn_blocking(tn_thread *t, blocking_body *body, void *arg) {
    if (RARELY(t->runner != thread_identity())) {
        if (!t->world->stranded)
            thread_misused(t, "tn_blocking");
        return body(arg);
    }
    void *result = block_below(t, body, arg);
    /* A volatile local would not do: AddressSanitizer may put it in a fake frame that nothing leads to. */
    tn_keep(arg);
    return result;
}
