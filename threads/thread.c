#include "threads/thread.h"

#include "base/error.h"
#include "heap/cards.h"

void thread_misused(const tn_thread *t, const char *call) {
    if (t->owner != thread_identity())
        misuse(call,
               "this tn_thread belongs to another thread (%d); on a fiber, use the one that tn_fiber_switch "
               "returned",
               t->tid);
    misuse(call, "called while blocking, between tn_blocking_begin and tn_blocking_end");
}

void thread_init_head(tn_thread *t) {
    t->head.first_card = t->heap->base >> CARD_SHIFT;
    t->head.cards = (uint8_t *)card_at(t->heap, t->heap->base);
    thread_disable_head(t);
}

void thread_disable_head(tn_thread *t) {
    static const uint8_t every_flag = UINT8_MAX;
    thread_unload_buffer(t);
    __atomic_store_n(&t->head.limit, 0, __ATOMIC_RELAXED);
    t->unscoped_runner = NULL;
    t->head.near = t->head.card_count = t->head.scale = 0;
    t->head.ring = &every_flag;
    t->head.forwarding = t->head.traced = every_flag;
}

/* The scale's first term drops the bits above the ring. Its second sends a word that is not aligned, such as
 * an immediate, some eighths of the way round, where only the largest heaps have regions. */
void thread_load_head(tn_thread *t) {
    const heap *h = t->heap;
    thread_load_scope(t);
    if (h->poisons)
        return;
    t->head.scale = ((uintptr_t)1 << (64 - TN_RING_BITS_ - h->region_shift)) + UINTPTR_MAX / WORD + 1;
    t->head.ring = (const uint8_t *)h->flags;
    t->head.forwarding = t->barriers.forwarding;
    t->head.traced = t->barriers.traced;
}

void thread_interrupt_scopes(tn_thread *t) {
    t->scopes.interrupted = t->scopes.depth;
    t->active = &t->eden;
    buffer_retire(t->heap, &t->local);
}

void thread_retire_buffers(void *unused, tn_thread *t) {
    (void)unused;
    if (t->settled)
        return;
    t->settled = true;
    thread_interrupt_scopes(t);
    buffer_retire(t->heap, &t->eden);
    buffer_retire(t->heap, &t->pretenured);
    t->eden.next_size /= 4;
    t->pretenured.next_size /= 4;
}

/* What an open scope has allocated counts when the scope ends, since it may yet be taken back. */
void thread_report_buffers(tn_thread *t) {
    if (t->head.top)
        t->active->top = t->head.top;
    buffer_report(t->heap, &t->eden);
    buffer_report(t->heap, &t->pretenured);
    if (!thread_in_scope(t))
        buffer_report(t->heap, &t->local);
}
