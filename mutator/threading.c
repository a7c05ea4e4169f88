/* The public calls with which a thread joins a heap, polls and blocks. */
#include "base/error.h"
#include "collector/collector.h"
#include "threads/attachment.h"

#include <errno.h>

tn_thread *tn_attach(tn_heap *c) {
    if (attachment_to(&c->world))
        misuse("tn_attach", "this thread is already attached to this heap");
    return attachment_open(&c->world, &c->heap, c, tn_detach);
}

void tn_detach(tn_thread *t) {
    thread_check(t, "tn_detach");
    attachment_close(t, collector_farewell, t->collector);
}

void tn_poll_slow_(tn_thread *t) {
    thread_check(t, "tn_poll");
    int caller_errno = errno;
    safepoint(t);
    errno = caller_errno;
    stack_scrub(0, SCRUB_SHALLOW);
}

void(tn_poll)(tn_thread *t) {
    tn_poll_(t);
}

void tn_blocking_begin(tn_thread *t) {
    thread_check(t, "tn_blocking_begin");
    int caller_errno = errno;
    safepoint_block(t);
    errno = caller_errno;
    stack_scrub(0, SCRUB_SHALLOW);
}

void tn_blocking_end(tn_thread *t) {
    if (t->owner != thread_identity())
        thread_misused(t, "tn_blocking_end");
    if (t->runner)
        misuse("tn_blocking_end", "the thread is not blocking");
    int caller_errno = errno;
    safepoint_unblock(t);
    errno = caller_errno;
    stack_scrub(0, SCRUB_SHALLOW);
}

int tn_mutex_lock(tn_thread *t, pthread_mutex_t *mutex) {
    thread_check(t, "tn_mutex_lock");
    int result = pthread_mutex_trylock(mutex);
    if (result != EBUSY)
        return result;
    attachment_begin_wait();
    result = pthread_mutex_lock(mutex);
    attachment_end_wait();
    return (int)stack_scrub((uintptr_t)result, SCRUB_DEEP);
}

int tn_cond_wait(tn_thread *t, pthread_cond_t *condition, pthread_mutex_t *mutex) {
    thread_check(t, "tn_cond_wait");
    attachment_begin_wait();
    int result = pthread_cond_wait(condition, mutex);
    attachment_end_wait();
    return (int)stack_scrub((uintptr_t)result, SCRUB_DEEP);
}
