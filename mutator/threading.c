/* The public calls with which a thread joins a heap, polls and blocks. In a child that a fork has stranded,
 * those that touch no object do nothing, since they often lie on the way to its exec or exit. */
#include "base/error.h"
#include "collector/collector.h"
#include "threads/attachment.h"

#include <errno.h>

/* thread_check, except that it returns false in such a child. */
ALWAYS_INLINE bool takes_part(const tn_thread *t, const char *call) {
    if (RARELY(t->runner != thread_identity()) && !t->world->stranded)
        thread_misused(t, call);
    return t->runner;
}

tn_thread *tn_attach(tn_heap *collector) {
    if (collector->world.stranded)
        attachment_refuse_stranded("tn_attach");
    if (attachment_to(&collector->world))
        misuse("tn_attach", "this thread is already attached to this heap");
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
    if (!base || (uintptr_t)base % WORD || heap_contains(t->heap, (uintptr_t)base))
        misuse("tn_locals_add", "%p is not the address of aligned words outside the heap", base);
    if (!top || heap_contains(t->heap, (uintptr_t)top))
        misuse("tn_locals_add", "%p is not the address of a pointer outside the heap", (const void *)top);
    shadow_excuse(&t->collector->evacuation.shadow, (uintptr_t)base, 0);
    return stack_add_locals(&t->stack, (locals){base, top});
}

void tn_locals_remove(tn_thread *t, void *base) {
    thread_check(t, "tn_locals_remove");
    if (!stack_remove_locals(&t->stack, base))
        misuse("tn_locals_remove", "the words at %p are not locals of this thread", base);
}

static void *answer_poll(void *t, const void *b, size_t c, const void *d, size_t e) {
    (void)b, (void)c, (void)d, (void)e;
    int caller_errno = errno;
    if (takes_part(t, "tn_poll"))
        safepoint(t);
    errno = caller_errno;
    return stack_clear_pointer(NULL, CLEAR_SHALLOW);
}

void tn_poll_slow_(tn_thread *t) {
    stack_enter_cleared(t, NULL, 0, NULL, 0, answer_poll);
}

void(tn_poll)(tn_thread *t) {
    tn_poll_(t);
}

static void *block(void *t, const void *b, size_t c, const void *d, size_t e) {
    (void)b, (void)c, (void)d, (void)e;
    int caller_errno = errno;
    if (takes_part(t, "tn_blocking_begin"))
        safepoint_block(t);
    errno = caller_errno;
    return stack_clear_pointer(NULL, CLEAR_SHALLOW);
}

void tn_blocking_begin(tn_thread *t) {
    stack_enter_cleared(t, NULL, 0, NULL, 0, block);
}

void tn_blocking_end(tn_thread *t) {
    if (t->owner != thread_identity())
        thread_misused(t, "tn_blocking_end");
    if (t->runner)
        misuse("tn_blocking_end", "the thread is not blocking");
    int caller_errno = errno;
    if (!t->world->stranded)
        safepoint_unblock(t);
    errno = caller_errno;
    stack_clear(0, CLEAR_SHALLOW);
}

/* Ends a wait in which the thread took `mutex`, with `result`. It must not sit out a pause with the mutex: a
 * running thread that wanted it would keep that pause from ever starting. */
static int end_wait_holding(pthread_mutex_t *mutex, int result) {
    while (result == 0 && !attachment_try_end_wait()) {
        pthread_mutex_unlock(mutex);
        attachment_end_wait();
        result = pthread_mutex_trylock(mutex);
        if (result != EBUSY)
            return result;
        attachment_begin_wait();
        result = pthread_mutex_lock(mutex);
    }
    if (result != 0) /* not held; or its owner died, and unlocking would ruin it */
        attachment_end_wait();
    return result;
}

int tn_mutex_lock(tn_thread *t, pthread_mutex_t *mutex) {
    takes_part(t, "tn_mutex_lock");
    int result = pthread_mutex_trylock(mutex);
    if (result != EBUSY)
        return result;
    attachment_begin_wait();
    result = end_wait_holding(mutex, pthread_mutex_lock(mutex));
    return stack_clear_int(result, CLEAR_DEEP);
}

static void end_cancelled_wait(void *mutex) {
    end_wait_holding(mutex, 0);
}

/* A cancelled thread's own handlers find it running, with the mutex. */
__attribute__((noinline)) static int wait_cancellably(pthread_cond_t *condition, pthread_mutex_t *mutex) {
    volatile int result;
    pthread_cleanup_push(end_cancelled_wait, mutex);
    result = pthread_cond_wait(condition, mutex);
    pthread_cleanup_pop(false);
    return result;
}

int tn_cond_wait(tn_thread *t, pthread_cond_t *condition, pthread_mutex_t *mutex) {
    takes_part(t, "tn_cond_wait");
    attachment_begin_wait();
    int result = end_wait_holding(mutex, wait_cancellably(condition, mutex));
    return stack_clear_int(result, CLEAR_DEEP);
}
