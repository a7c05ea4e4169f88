/* tn_cond_timedwait and the rwlock calls. Nothing here is preempted, so a cycle ends only if the threads that
 * wait count as blocked. */
#include "support.h"

#include <errno.h>
#include <time.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static const struct timespec LONG_AGO = {.tv_sec = 1}, FAR_OFF = {.tv_sec = 1L << 32};
static atomic_int waiting, finished;
static bool ready; /* under `mutex` */

static void begin(void) {
    open_heap("preempt=off");
    waiting = finished = 0;
    ready = false;
}

static void require_mutex_is_taken(tn_thread *t, void *unused) {
    (void)t, (void)unused;
    require(pthread_mutex_trylock(&mutex) == EBUSY);
}

static void assert_wait_fails(const struct timespec *deadline, int error) {
    assert_int_equal(tn_mutex_lock(self, &mutex), 0);
    assert_int_equal(tn_cond_timedwait(self, &condition, &mutex, deadline), error);
    make_node(0, error); /* which a blocked thread could not */
    spawn(require_mutex_is_taken, NULL);
    join_threads();
    assert_int_equal(pthread_mutex_unlock(&mutex), 0);
}

static void a_wait_that_fails_returns_running_with_the_mutex(void) {
    begin();
    assert_wait_fails(&LONG_AGO, ETIMEDOUT);
    assert_wait_fails(&(struct timespec){.tv_nsec = -1}, EINVAL);
}

/* A stop often catches the thread as it times out, when it must let the mutex go and take it again. */
static void a_timeout_is_reported_through_stops(void) {
    begin();
    spawn(keep_collecting, (void *)TN_FULL);
    assert_int_equal(tn_mutex_lock(self, &mutex), 0);
    while (stat_of("cycles.full") < 20)
        assert_int_equal(tn_cond_timedwait(self, &condition, &mutex, &LONG_AGO), ETIMEDOUT);
    assert_int_equal(pthread_mutex_unlock(&mutex), 0);
}

static void await_ready(tn_thread *t, void *unused) {
    (void)unused;
    node *held = new_node(t, 5);
    require(tn_mutex_lock(t, &mutex) == 0);
    waiting++;
    while (!ready)
        require(tn_cond_timedwait(t, &condition, &mutex, &FAR_OFF) == 0);
    pthread_mutex_unlock(&mutex);
    require(held->value == 5);
    finished++;
}

/* From `waiting` on, the others reach no safepoint but their wait. */
static void collect_beside(int waiters) {
    AWAIT(waiting == waiters);
    collect(TN_YOUNG);
    collect(TN_FULL);
    assert_int_equal(finished, 0);
}

static void a_timed_wait_is_blocked_and_holds_its_locals(void) {
    begin();
    spawn(await_ready, NULL);
    collect_beside(1);
    assert_int_equal(tn_mutex_lock(self, &mutex), 0);
    ready = true;
    pthread_cond_signal(&condition);
    pthread_mutex_unlock(&mutex);
    join_threads();
    assert_int_equal(finished, 1);
}

static void read_beside_another(tn_thread *t, void *unused) {
    (void)unused;
    node *held = new_node(t, 5);
    waiting++;
    require(tn_rwlock_rdlock(t, &rwlock) == 0 && held->value == 5);
    finished++;
    tn_blocking_begin(t);
    UNTIL (finished >= 2)
        nap();
    tn_blocking_end(t);
    pthread_rwlock_unlock(&rwlock);
}

static void readers_wait_blocked_and_then_share(void) {
    begin();
    assert_int_equal(tn_rwlock_wrlock(self, &rwlock), 0);
    spawn(read_beside_another, NULL);
    spawn(read_beside_another, NULL);
    collect_beside(2);
    pthread_rwlock_unlock(&rwlock);
    join_threads();
    assert_int_equal(finished, 2);
}

static void write_once(tn_thread *t, void *unused) {
    (void)unused;
    node *held = new_node(t, 5);
    waiting++;
    require(tn_rwlock_wrlock(t, &rwlock) == 0 && held->value == 5);
    require(pthread_rwlock_tryrdlock(&rwlock) == EBUSY);
    finished++;
    pthread_rwlock_unlock(&rwlock);
}

static void a_writer_waits_blocked_for_a_reader(void) {
    begin();
    assert_int_equal(tn_rwlock_rdlock(self, &rwlock), 0);
    spawn(write_once, NULL);
    collect_beside(1);
    pthread_rwlock_unlock(&rwlock);
    join_threads();
    assert_int_equal(finished, 1);
}

static void a_lock_that_fails_returns_running(void) {
    begin();
    assert_int_equal(tn_rwlock_wrlock(self, &rwlock), 0);
    assert_int_equal(tn_rwlock_rdlock(self, &rwlock), EDEADLK);
    assert_int_equal(tn_rwlock_wrlock(self, &rwlock), EDEADLK);
    make_node(0, 1);
    assert_int_equal(pthread_rwlock_unlock(&rwlock), 0);
}

RUN_TESTS(TEST(a_wait_that_fails_returns_running_with_the_mutex), TEST(a_timeout_is_reported_through_stops),
          TEST(a_timed_wait_is_blocked_and_holds_its_locals), TEST(readers_wait_blocked_and_then_share),
          TEST(a_writer_waits_blocked_for_a_reader), TEST(a_lock_that_fails_returns_running))
