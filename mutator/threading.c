/* The public calls with which a thread joins a heap, polls and blocks. */
#include "mutator/arguments.h"
#include "threads/attachment.h"

#include <errno.h>

tn_thread *tn_attach(tn_heap *collector) {
    if (collector->world.stranded)
        attachment_refuse_stranded("tn_attach");
    attachment *found = attachment_find(&collector->world);
    if (found && !load_relaxed(&found->idle))
        misuse("tn_attach", "this thread is already attached to this heap");
    if (found) {
        store_relaxed(&found->idle, false);
        found->thread->entries.began_idle = false;
        safepoint_unblock(found->thread);
        return found->thread;
    }
    return attachment_open(&collector->world, &collector->heap, collector, tn_detach);
}

void tn_detach(tn_thread *t) {
    if (takes_part(t, "tn_detach"))
        attachment_close(t, collector_farewell, t->collector);
}

tn_thread *tn_current(tn_heap *collector) {
    return attachment_to(&collector->world);
}

bool tn_locals_add(tn_thread *t, void *base, void *const *top) {
    thread_check(t, "tn_locals_add");
    WITHOUT_PREEMPTION(t);
    if (!base || (uintptr_t)base % WORD || heap_contains(t->heap, (uintptr_t)base))
        misuse("tn_locals_add", "%p is not the address of aligned words outside the heap", base);
    if (!top || heap_contains(t->heap, (uintptr_t)top))
        misuse("tn_locals_add", "%p is not the address of a pointer outside the heap", (const void *)top);
    shadow_excuse(&t->collector->evacuation.shadow, (uintptr_t)base, 0);
    return locals_add(&t->stack.locals, t->heap->types.arena, base, top);
}

void tn_locals_remove(tn_thread *t, void *base) {
    thread_check(t, "tn_locals_remove");
    WITHOUT_PREEMPTION(t);
    if (!locals_remove(&t->stack.locals, t->heap->types.arena, base))
        misuse("tn_locals_remove", "the words at %p are not locals of this thread", base);
}

static void answer_poll(tn_thread *t) {
    int caller_errno = errno;
    if (takes_part(t, "tn_poll"))
        safepoint(t);
    errno = caller_errno;
    stack_clear(/*result=*/0, CLEAR_SHALLOW);
}

void tn_poll_slow_(tn_thread *t) {
    STACK_CALL_CLEARED(answer_poll, t);
}

void(tn_poll)(tn_thread *t) {
    tn_poll_(t);
}

static void block(tn_thread *t) {
    int caller_errno = errno;
    if (takes_part(t, "tn_blocking_begin"))
        safepoint_block(t);
    errno = caller_errno;
    stack_clear(/*result=*/0, CLEAR_SHALLOW);
}

void tn_blocking_begin(tn_thread *t) {
    STACK_CALL_CLEARED(block, t);
}

void tn_blocking_end(tn_thread *t) {
    if (t->owner != thread_identity())
        thread_misused(t, "tn_blocking_end");
    if (t->runner || t->blocking_frame || (!t->world->stranded && load_relaxed(&t->attachment->idle)))
        misuse("tn_blocking_end", "the thread is not blocking by tn_blocking_begin");
    int caller_errno = errno;
    if (!t->world->stranded)
        safepoint_unblock(t);
    errno = caller_errno;
    stack_clear(/*result=*/0, CLEAR_SHALLOW);
}
