/* A thread's side of world.h: answering, blocking and waking, in one world. */
#pragma once

#include "threads/world.h"

static inline bool safepoint_is_wanted(const tn_thread *t) {
    return __atomic_load_n(&t->head.status, __ATOMIC_RELAXED);
}

/* For a thread that is ASKED. Returns false, having done nothing, if the request is for a stop. */
bool safepoint_answer_handshake(tn_thread *t);

/* Yields to the threads that have yet to answer, in case they only lack a processor. */
void safepoint_make_way(const tn_thread *t);

/* Leaves the running threads, having read its stack. */
void safepoint_block(tn_thread *t);

/* The same once the stack has been dealt with: it has been read, or stands still, or holds nothing. */
void safepoint_block_after_request(tn_thread *t) __attribute__((cold));

ALWAYS_INLINE void safepoint_block_quickly(tn_thread *t) {
    thread_suspend(t);
    if (RARELY(!thread_change_status(t, 0, THREAD_BLOCKED)))
        safepoint_block_after_request(t);
}

/* Each rejoins the running threads: if the collector has wanted nothing of the thread, if the world is not
 * stopped, and however long it must wait. */
ALWAYS_INLINE bool safepoint_unblock_quickly(tn_thread *t) {
    if (RARELY(!thread_change_status(t, THREAD_BLOCKED, 0)))
        return false;
    thread_resume(t);
    return true;
}

bool safepoint_try_unblock(tn_thread *t);
void safepoint_rejoin(tn_thread *t);

/* A thread joins blocked. It leaves running, and only if it has nothing to answer; `farewell` is done for it
 * then, under the lock. */
void safepoint_join(world *w, tn_thread *t);
bool safepoint_try_leave(tn_thread *t, thread_action *farewell, void *context);

/* The same for a thread that is blocked for good, when the collector's thread is gone or at rest. */
void safepoint_expel(tn_thread *t, thread_action *farewell, void *context);

/* For a signal handler that has interrupted a system call of the host's: has the collector answer for the
 * thread, whose registers lie above `frame`. It takes no lock, and allocates nothing. */
void safepoint_yield(tn_thread *t, uintptr_t frame);
