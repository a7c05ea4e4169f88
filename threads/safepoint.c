#include "threads/safepoint.h"

#include "base/fault.h"

#include <errno.h>

/* The thread is suspended, and ASKED. Until it clears that, nobody else changes its status. */
static void answer_handshake(tn_thread *t, uint32_t afterwards) {
    world *w = t->world;
    uint64_t since = now_ns();
    store_relaxed(&t->was_preempted, false);
    world_serve(w, t);
    fault_yield();
    stalls_add(&w->answers, now_ns() - since);
    __atomic_store_n(&t->head.status, afterwards, __ATOMIC_RELEASE);
    world_count_answer(w);
}

/* Under the lock, since the collector may be giving the stop up. */
static void answer_stop(tn_thread *t) {
    world *w = t->world;
    pthread_mutex_lock(&w->lock);
    __atomic_store_n(&t->head.status, THREAD_BLOCKED | (w->stopping ? THREAD_STOPPED : 0), __ATOMIC_RELEASE);
    world_count_answer(w);
    pthread_mutex_unlock(&w->lock);
}

/* It yields for as long as that brings more answers, so it never waits for a thread that is late. */
void safepoint_make_way(const tn_thread *t) {
    enum { MOST_FRUITLESS_YIELDS = 3, MOST_YIELDS = 32 };
    uint32_t pending = world_answers_pending(t->world);
    for (unsigned yields = 0, fruitless = 0; pending && thread_status(t) != THREAD_ASKED &&
                                             fruitless < MOST_FRUITLESS_YIELDS && yields < MOST_YIELDS;
         yields++) {
        sched_yield();
        uint32_t before = pending;
        pending = world_answers_pending(t->world);
        fruitless = pending < before ? 0 : fruitless + 1;
    }
}

bool safepoint_answer_handshake(tn_thread *t) {
    if (thread_status(t) != THREAD_ASKED || t->world->asks_to_stop)
        return false;
    thread_suspend(t);
    t->stack.state = STACK_RUNNING;
    answer_handshake(t, 0);
    thread_resume(t);
    return true;
}

void safepoint_block_after_request(tn_thread *t) {
    int caller_errno = errno;
    ASSERT(world.answered, thread_status(t) == THREAD_ASKED);
    if (t->world->asks_to_stop)
        answer_stop(t);
    else
        answer_handshake(t, THREAD_BLOCKED);
    errno = caller_errno;
    stack_clear(/*result=*/0, CLEAR_DEEP);
}

void safepoint_block(tn_thread *t) {
    WITHOUT_PREEMPTION(t);
    t->stack.state = STACK_RUNNING;
    thread_read_stack(t);
    fault_yield();
    safepoint_block_quickly(t);
}

static void unpark(tn_thread *t) {
    world *w = t->world;
    pthread_mutex_lock(&w->lock);
    if (thread_status(t) & THREAD_PARKED) /* unless a stop has done it */
        world_enlist(w, t);
    pthread_mutex_unlock(&w->lock);
}

/* While the collector answers for it, a thread waits for no more than it would have had to do itself. */
bool safepoint_try_unblock(tn_thread *t) {
    for (unsigned tries = 0;; tries++) {
        fault_yield();
        uint32_t status = thread_status(t);
        if (status & THREAD_STOPPED)
            return false;
        if (status & THREAD_PARKED)
            unpark(t);
        else if (status & THREAD_SERVED)
            back_off(tries);
        else if (status & THREAD_ASKED && thread_change_status(t, status, THREAD_ASKED))
            safepoint_block_after_request(t);
        else if (safepoint_unblock_quickly(t))
            return true;
    }
}

static void await_release(const tn_thread *t) {
    world *w = t->world;
    uint64_t since = now_ns();
    for (uint32_t releases = atomic_load(&w->releases); thread_status(t) & THREAD_STOPPED;
         releases = atomic_load(&w->releases))
        futex_wait(&w->releases, releases, NEVER);
    stalls_note_longest(&w->answers, now_ns() - since);
}

void safepoint_rejoin(tn_thread *t) {
    while (!safepoint_try_unblock(t))
        await_release(t);
}

void safepoint_join(world *w, tn_thread *t) {
    pthread_mutex_lock(&w->lock);
    shortcut *own = world_shortcut(w, t->owner);
    if (!load_relaxed(&own->owner)) {
        own->attachment = t->attachment;
        store_relaxed(&own->owner, t->owner);
    }
    cds_list_add(&t->in_world, &w->threads);
    world_enlist(w, t);
    pthread_mutex_unlock(&w->lock);
}

/* Under the lock. */
static void leave(tn_thread *t, thread_action *farewell, void *context) {
    farewell(context, t);
    if (!(thread_status(t) & THREAD_PARKED))
        world_delist(t->world, t);
    cds_list_del(&t->in_world);
    shortcut *own = world_shortcut(t->world, t->owner);
    if (load_relaxed(&own->owner) == t->owner)
        store_relaxed(&own->owner, NULL);
}

bool safepoint_try_leave(tn_thread *t, thread_action *farewell, void *context) {
    world *w = t->world;
    pthread_mutex_lock(&w->lock);
    bool may_leave = !thread_status(t);
    if (may_leave) {
        thread_suspend(t);
        leave(t, farewell, context);
    }
    pthread_mutex_unlock(&w->lock);
    return may_leave;
}

void safepoint_expel(tn_thread *t, thread_action *farewell, void *context) {
    pthread_mutex_lock(&t->world->lock);
    leave(t, farewell, context);
    pthread_mutex_unlock(&t->world->lock);
}

void safepoint_yield(tn_thread *t, uintptr_t frame) {
    world *w = t->world;
    store_relaxed(&t->was_preempted, true);
    atomic_fetch_add(&w->preempted_count, 1);
    stack_stand_still(&t->stack, frame);
    thread_suspend(t);
    __atomic_store_n(&t->head.status, THREAD_BLOCKED | THREAD_ASKED, __ATOMIC_SEQ_CST);
    atomic_fetch_and(&w->pending, ~COLLECTOR_SLEEPS);
    futex_wake_all(&w->pending);
    for (unsigned tries = 0; !safepoint_unblock_quickly(t); tries++) {
        await_release(t);
        back_off(tries);
    }
}
