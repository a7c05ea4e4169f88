/* The public calls that wait for a lock or a condition, as a blocked thread. */
#include "mutator/arguments.h"
#include "threads/attachment.h"

#include <errno.h>

typedef struct lock_kind {
    int (*try_lock)(void *lock), (*lock)(void *lock), (*unlock)(void *lock);
} lock_kind;

#define DEFINE_LOCK_CALL(name, call) \
    static int name(void *lock) {    \
        return call(lock);           \
    }

DEFINE_LOCK_CALL(try_mutex, pthread_mutex_trylock)
DEFINE_LOCK_CALL(lock_mutex, pthread_mutex_lock)
DEFINE_LOCK_CALL(unlock_mutex, pthread_mutex_unlock)
DEFINE_LOCK_CALL(try_to_read, pthread_rwlock_tryrdlock)
DEFINE_LOCK_CALL(lock_to_read, pthread_rwlock_rdlock)
DEFINE_LOCK_CALL(try_to_write, pthread_rwlock_trywrlock)
DEFINE_LOCK_CALL(lock_to_write, pthread_rwlock_wrlock)
DEFINE_LOCK_CALL(unlock_rwlock, pthread_rwlock_unlock)

static const lock_kind MUTEX = {try_mutex, lock_mutex, unlock_mutex};
static const lock_kind READER = {try_to_read, lock_to_read, unlock_rwlock};
static const lock_kind WRITER = {try_to_write, lock_to_write, unlock_rwlock};

/* Ends a wait in which the thread took `lock`, with `result`. It must not sit out a stop with the lock: a
 * running thread that wanted it would keep that stop from ever starting. */
static int end_wait_holding(const lock_kind *kind, void *lock, int result) {
    while (result == 0 && !attachment_try_end_wait()) {
        kind->unlock(lock);
        attachment_end_wait();
        result = kind->try_lock(lock);
        if (result != EBUSY)
            return result;
        attachment_begin_wait();
        result = kind->lock(lock);
    }
    if (result != 0) /* not held; or its owner died, and unlocking would ruin it */
        attachment_end_wait();
    return result;
}

static int wait_for_lock(const lock_kind *kind, void *lock) {
    attachment_begin_wait();
    return stack_clear_int(end_wait_holding(kind, lock, kind->lock(lock)), CLEAR_DEEP);
}

ALWAYS_INLINE int take_lock(tn_thread *t, const lock_kind *kind, void *lock, const char *call) {
    takes_part(t, call);
    int result = kind->try_lock(lock);
    return result == EBUSY ? STACK_CALL_CLEARED(wait_for_lock, kind, lock) : result;
}

int tn_mutex_lock(tn_thread *t, pthread_mutex_t *mutex) {
    return take_lock(t, &MUTEX, mutex, "tn_mutex_lock");
}

int tn_rwlock_rdlock(tn_thread *t, pthread_rwlock_t *lock) {
    return take_lock(t, &READER, lock, "tn_rwlock_rdlock");
}

int tn_rwlock_wrlock(tn_thread *t, pthread_rwlock_t *lock) {
    return take_lock(t, &WRITER, lock, "tn_rwlock_wrlock");
}

static void end_cancelled_wait(void *mutex) {
    end_wait_holding(&MUTEX, mutex, 0);
}

/* A cancelled thread's own handlers find it running, with the mutex. */
__attribute__((noinline)) static int wait_cancellably(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                                      const struct timespec *deadline) {
    volatile int result;
    pthread_cleanup_push(end_cancelled_wait, mutex);
    result =
        deadline ? pthread_cond_timedwait(condition, mutex, deadline) : pthread_cond_wait(condition, mutex);
    pthread_cleanup_pop(false);
    return result;
}

/* A wait that has timed out has the mutex too. */
static int await_condition(pthread_cond_t *condition, pthread_mutex_t *mutex,
                           const struct timespec *deadline) {
    attachment_begin_wait();
    int waited = wait_cancellably(condition, mutex, deadline);
    int locked = end_wait_holding(&MUTEX, mutex, waited == ETIMEDOUT ? 0 : waited);
    return stack_clear_int(locked ? locked : waited, CLEAR_DEEP);
}

int tn_cond_wait(tn_thread *t, pthread_cond_t *condition, pthread_mutex_t *mutex) {
    takes_part(t, "tn_cond_wait");
    return STACK_CALL_CLEARED(await_condition, condition, mutex, /*deadline=*/NULL);
}

int tn_cond_timedwait(tn_thread *t, pthread_cond_t *condition, pthread_mutex_t *mutex,
                      const struct timespec *deadline) {
    takes_part(t, "tn_cond_timedwait");
    if (!deadline)
        misuse("tn_cond_timedwait", "the deadline is NULL; to wait without one, use tn_cond_wait");
    return STACK_CALL_CLEARED(await_condition, condition, mutex, deadline);
}
