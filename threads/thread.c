#include "threads/thread.h"

#include "base/error.h"
#include "heap/cards.h"

void thread_misused(const tn_thread *t, const char *call) {
    if (t->owner != thread_identity())
        misuse(call,
               "this tn_thread belongs to another thread (%d); on a fiber, use the one that tn_fiber_switch "
               "returned",
               t->tid);
    misuse(call, "called while blocking: between tn_blocking_begin and tn_blocking_end, in the body of "
                 "tn_blocking, or after tn_leave");
}

static const uint8_t EVERY_FLAG = UINT8_MAX;
const struct tn_barriers_ ALL_SLOW_PATHS = {
    .ring = &EVERY_FLAG, .forwarding = UINT8_MAX, .traced = UINT8_MAX};

void thread_init_head(tn_thread *t) {
    t->head.stack_end = t->stack.high;
    t->head.first_card = t->heap->base >> CARD_SHIFT;
    t->head.cards = (uint8_t *)card_at(t->heap, t->heap->base);
    t->head.marks = (const uint64_t *)bitmap_word(t->heap->marks, t->heap->base);
    thread_suspend(t);
}

/* The scale's first term drops the bits above the ring. Its second sends an immediate half of the way round,
 * where only the largest heaps have regions. */
void thread_load_head(tn_thread *t) {
    const heap *h = t->heap;
    t->served = t->settled = false;
    t->snapshots_asleep = 0;
    thread_load_scope(t);
    if (h->poisons)
        return;
    struct tn_barriers_ *inline_view = &t->head.barriers;
    inline_view->scale = ((uintptr_t)1 << (64 - TN_RING_BITS_ - h->region_shift)) + ((uintptr_t)1 << 63);
    inline_view->ring = (const uint8_t *)h->flags;
    inline_view->forwarding = t->barriers.forwarding;
    inline_view->traced = t->barriers.traced;
    thread_load_grey(t);
}

void check_thread(const tn_thread *t) {
    ASSERT(thread.suspended, !t->runner && !t->head.top && t->scopes.interrupted <= t->scopes.depth);
    ASSERT(thread.suspended, t->active == (thread_in_scope(t) ? &t->local : &t->eden));
    ASSERT(thread.suspended, !t->settled || !(t->eden.start || t->local.start || t->pretenured.start));
    check_buffer(&t->eden, t->heap);
    check_buffer(&t->local, t->heap);
    check_buffer(&t->pretenured, t->heap);
}

void thread_interrupt_scopes(tn_thread *t) {
    t->scopes.interrupted = t->scopes.depth;
    t->active = &t->eden;
    buffer_retire(t->heap, &t->local);
}

void thread_retire_buffers(tn_thread *t) {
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
