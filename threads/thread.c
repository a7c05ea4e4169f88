#include "threads/thread.h"

#include "base/error.h"
#include "heap/cards.h"

void thread_misused(const tn_thread *t, const char *call) {
    if (t->owner != thread_identity())
        misuse(call, "this tn_thread belongs to another thread (%d)", t->tid);
    misuse(call, "called while blocking, between tn_blocking_begin and tn_blocking_end");
}

/* One test of an offset must rule out immediates and other memory. So it passes only the largest power of two
 * that fits the range; regions are taken from the bottom. */
void thread_init_head(tn_thread *t) {
    const heap *h = t->heap;
    t->head.region_shift = (uint8_t)h->region_shift;
    t->head.base = h->base;
    t->head.regions = (const uint8_t *)h->flags;
    t->head.cards = (uint8_t *)card_at(h, h->base);
    t->unusual = h->poisons ? UINTPTR_MAX : UINTPTR_MAX << (63 - __builtin_clzll(h->span)) | (WORD - 1);
    thread_disable_head(t);
}

void thread_disable_head(tn_thread *t) {
    thread_unload_buffer(t);
    __atomic_store_n(&t->head.limit, 0, __ATOMIC_RELAXED);
    t->unscoped_runner = NULL;
    t->head.near = 0;
    t->head.unusual = UINTPTR_MAX;
    t->head.barriers = TN_LOAD_BARRIER_ | TN_STORE_BARRIER_;
}

void thread_load_head(tn_thread *t) {
    thread_load_scope(t);
    t->head.traced = t->barriers.traced;
    if (!t->heap->poisons)
        t->head.barriers = (uint8_t)((t->barriers.traced ? TN_STORE_BARRIER_ : 0) |
                                     (t->barriers.forwarding ? TN_LOAD_BARRIER_ : 0));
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
    buffer *buffers[] = {&t->eden, &t->holes, &t->pretenured, &t->immortal, &t->immovable};
    for (size_t i = 0; i < sizeof buffers / sizeof buffers[0]; i++) {
        buffer_retire(t->heap, buffers[i]);
        buffers[i]->next_size /= 4;
    }
}

uint64_t thread_unretired_bytes(const tn_thread *t) {
    const buffer *buffers[] = {&t->eden, &t->local, &t->holes, &t->pretenured, &t->immortal, &t->immovable};
    uint64_t bytes = 0;
    for (size_t i = 0; i < sizeof buffers / sizeof buffers[0]; i++)
        bytes +=
            buffer_filled(buffers[i], buffers[i] == t->active && t->head.top ? t->head.top : buffers[i]->top);
    return bytes;
}
