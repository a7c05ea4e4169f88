/* A thread that one heap has parked holds nothing that others need: no other heap, and no mutex of the
 * host's. */
#include "parked.h"
#include "tests/collector/support.h"

static atomic_int progress;

/* The test thread is blocked from the first of these to the second. */
static void stop_the_world(void) {
    fault_hold(AT_COMPACT);
    tn_blocking_begin(self);
    start_collection(TN_FULL);
    while (!fault_is_held(AT_COMPACT))
        nap_awaiting("the compaction");
}

static void resume_the_world(void) {
    fault_release(AT_COMPACT);
    tn_blocking_end(self);
}

static void await_parking(void) {
    while (!parked_threads(heap))
        nap_awaiting("a thread to park");
}

static tn_heap *other;

static void poll_both(tn_thread *t, tn_thread *in_other) {
    for (progress = 1; !stopping; nap()) {
        tn_poll(t);
        tn_poll(in_other);
    }
}

/* Each of these comes to the stopped heap while running in the other. */
static void park_in_a_poll(tn_thread *t, void *unused) {
    (void)unused;
    tn_thread *in_other = tn_attach(other);
    poll_both(t, in_other);
    tn_detach(in_other);
}

static void await_the_stop(tn_thread *t) {
    tn_blocking_begin(t);
    for (progress = 1; progress == 1;)
        nap();
}

static void park_in_unblocking(tn_thread *t, void *unused) {
    (void)unused;
    tn_thread *in_other = tn_attach(other);
    await_the_stop(t);
    tn_blocking_end(t);
    tn_detach(in_other);
}

static void park_after_a_wait_in_the_other(tn_thread *t, void *unused) {
    (void)unused;
    tn_thread *in_other = tn_attach(other);
    for (progress = 1; !stopping; tn_poll(t))
        tn_collect(in_other, TN_YOUNG);
    tn_detach(in_other);
}

static void a_stopped_heap_holds_up_no_other(void) {
    void (*const bodies[])(tn_thread *, void *) = {park_in_a_poll, park_in_unblocking,
                                                   park_after_a_wait_in_the_other};
    for (size_t i = 0; i < COUNT(bodies); i++) {
        open_heap("verify=off");
        other = tn_heap_create("max_heap=8M", NULL);
        progress = 0;
        spawn(bodies[i], NULL);
        AWAIT(progress);
        stop_the_world();
        progress = 2;
        await_parking();
        tn_thread *t = tn_attach(other);
        tn_collect(t, TN_OLD); /* would never end, if the parked thread were running there */
        tn_detach(t);
        assert_true(tn_stat(other, "cycles.old") > 0);
        resume_the_world();
        join_threads();
        assert_true(longest_parked_ns(heap) > 0);
        tn_heap_destroy(other);
    }
}

static void collect_in_both(tn_thread *t, void *first) {
    tn_thread *both[] = {t, tn_attach(other)};
    for (uintptr_t turn = (uintptr_t)first; turn < 200 / SHRINK; turn++) {
        node *held = new_node(t, (long)turn);
        tn_collect(both[turn % 2], turn % 3 ? TN_YOUNG : TN_FULL);
        require(held->value == (long)turn);
    }
    tn_detach(both[1]);
}

static void threads_come_back_to_two_busy_heaps(void) {
    open_heap("max_heap=8M");
    other = tn_heap_create("max_heap=8M,verify=on", NULL);
    fault_set_rate(FAULT_YIELD, 20);
    for (uintptr_t i = 0; i < 3; i++)
        spawn(collect_in_both, (void *)i);
    join_threads();
    assert_true(tn_stat(other, "cycles.young") > 0);
    tn_heap_destroy(other);
}

static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void wait_for_a_change(tn_thread *t, void *unused) {
    (void)unused;
    pthread_mutex_lock(&mutex);
    for (progress = 1; progress == 1;)
        require(tn_cond_wait(t, &changed, &mutex) == 0);
    require(pthread_mutex_unlock(&mutex) == 0);
}

static void wait_for_the_mutex(tn_thread *t, void *unused) {
    (void)unused;
    progress = 1;
    require(tn_mutex_lock(t, &mutex) == 0 && pthread_mutex_unlock(&mutex) == 0);
}

static void a_woken_thread_parks_without_the_mutex(void) {
    for (int by_condition = 0; by_condition <= 1; by_condition++) {
        open_heap("verify=off");
        progress = 0;
        if (!by_condition)
            pthread_mutex_lock(&mutex);
        spawn(by_condition ? wait_for_a_change : wait_for_the_mutex, NULL);
        AWAIT(progress);
        if (by_condition)
            pthread_mutex_lock(&mutex);
        stop_the_world();
        progress = 2;
        pthread_cond_signal(&changed);
        pthread_mutex_unlock(&mutex);
        await_parking();
        int taken = pthread_mutex_trylock(&mutex);
        if (taken == 0)
            pthread_mutex_unlock(&mutex);
        resume_the_world();
        assert_int_equal(taken, 0);
    }
}

static void clean_up(void *t) {
    require(pthread_mutex_unlock(&mutex) == 0);
    tn_store((tn_thread *)t, &roots[0], new_node(t, 7));
}

static void *wait_for_ever(void *unused) {
    tn_thread *t = tn_attach(heap);
    pthread_mutex_lock(&mutex);
    pthread_cleanup_push(clean_up, t);
    for (progress = 1; progress;)
        tn_cond_wait(t, &changed, &mutex);
    pthread_cleanup_pop(false);
    return unused;
}

static void a_cancelled_wait_leaves_the_thread_running_with_its_mutex(void) {
    open_heap("gc_threads=1");
    progress = 0;
    pthread_t waiter;
    require(pthread_create(&waiter, NULL, wait_for_ever, NULL) == 0);
    AWAIT(progress);
    pthread_cancel(waiter);
    tn_blocking_begin(self);
    pthread_join(waiter, NULL);
    tn_blocking_end(self);
    collect(TN_FULL);
    assert_int_equal(value_of(0), 7);
}

static void *use_a_heap_while_cancelled(void *unused) {
    pthread_cancel(pthread_self());
    tn_heap *own = tn_heap_create(NULL, NULL); /* reads the machine's limits from files */
    tn_collect(tn_attach(own), TN_YOUNG);
    tn_heap_destroy(own);
    progress = 1;
    return unused;
}

static void no_other_call_is_a_cancellation_point(void) {
    open_heap("gc_threads=1");
    progress = 0;
    run_unattached(use_a_heap_while_cancelled);
    assert_int_equal(progress, 1);
}

RUN_TESTS(TEST(a_stopped_heap_holds_up_no_other), TEST(threads_come_back_to_two_busy_heaps),
          TEST(a_woken_thread_parks_without_the_mutex),
          TEST(a_cancelled_wait_leaves_the_thread_running_with_its_mutex),
          TEST(no_other_call_is_a_cancellation_point))
