/* Attachment, safepoints and blocking. */
#include "process.h"
#include "support.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { LENGTH = 3000 };

static atomic_int progress;

static void poll_until_stopping(tn_thread *t, void *unused) {
    (void)unused;
    progress++;
    while (!stopping)
        tn_poll(t);
}

static void polls_and_allocations_are_safepoints(void) {
    void (*const bodies[])(tn_thread *, void *) = {poll_until_stopping, churn};
    for (size_t i = 0; i < COUNT(bodies); i++) {
        open_heap("verify=off");
        progress = bodies[i] == churn;
        spawn(bodies[i], NULL);
        AWAIT(progress);
        collect(TN_YOUNG);
        collect(TN_FULL);
        assert_int_equal(stat_of("cycles.full"), 1);
    }
}

static void read_into_the_heap(tn_thread *t, void *descriptor) {
    char *buffer = tn_new_array(t, bytes_type, 6);
    make_garbage(t, MB);
    progress++;
    tn_blocking_begin(t);
    ssize_t length = read(*(int *)descriptor, buffer, 6);
    tn_blocking_end(t);
    require(length == 6 && tn_length(buffer) == 6);
    tn_store(t, &roots[0], (void *)buffer);
}

static void a_blocked_thread_keeps_its_objects_and_delays_no_cycle(void) {
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    open_heap("policy=fixed,tenuring_age=0");
    progress = 0;
    spawn(read_into_the_heap, &ends[0]);
    AWAIT(progress);
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++)
        collect(kind);
    assert_int_equal(write(ends[1], "hello", 6), 6);
    join_threads();
    assert_string_equal((char *)root(0), "hello");
    close(ends[0]);
    close(ends[1]);
}

static void blocking_keeps_errno(void) {
    open_heap("continuous=on");
    for (int code = 1; cycles_run() < 50; code++) {
        errno = code;
        tn_blocking_begin(self);
        int after_begin = errno;
        errno = code + 1;
        tn_blocking_end(self);
        assert_int_equal(errno, code + 1);
        assert_int_equal(after_begin, code);
    }
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void wait_for_the_root(tn_thread *t, void *unused) {
    (void)unused;
    node *mine = new_node(t, 9);
    progress++;
    require(tn_mutex_lock(t, &mutex) == 0);
    progress++;
    while (!tn_load(t, &roots[0]))
        require(tn_cond_wait(t, &changed, &mutex) == 0);
    tn_load(t, &roots[0])->value += mine->value;
    pthread_mutex_unlock(&mutex);
}

static void cycles_run_while_threads_wait_for_a_mutex_or_condition(void) {
    open_heap("gc_threads=1");
    progress = 0;
    assert_int_equal(tn_mutex_lock(self, &mutex), 0);
    spawn(wait_for_the_root, NULL);
    AWAIT(progress == 1);
    collect(TN_FULL);
    pthread_mutex_unlock(&mutex);
    AWAIT(progress == 2);
    collect(TN_FULL);
    assert_int_equal(tn_mutex_lock(self, &mutex), 0);
    make_node(0, 1);
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
    join_threads();
    assert_int_equal(value_of(0), 10);
}

static void the_mutex_call_returns_pthreads_errors(void) {
    pthread_mutex_t checking = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    open_heap("gc_threads=1");
    assert_int_equal(tn_mutex_lock(self, &checking), 0);
    if (!UNDER_TSAN) /* which rightly reports the second lock */
        assert_int_equal(tn_mutex_lock(self, &checking), EDEADLK);
    assert_int_equal(pthread_mutex_unlock(&checking), 0);
}

static void spin_without_polling(tn_thread *t, void *unused) {
    (void)t, (void)unused;
    pthread_setname_np(pthread_self(), "spinner");
    progress = 1;
    while (progress == 1)
        ;
}

/* The spinner goes on until the test thread has done its work, so a collector that kept it stopped hangs. */
static void pitfall_one_thread_holds_up_all(void) {
    open_heap("verify=off,log=%s", scratch_path("late.log"));
    progress = 0;
    spawn(spin_without_polling, NULL);
    AWAIT(progress == 1);
    spawn(keep_collecting, (void *)TN_YOUNG);
    UNTIL (stat_of("collector.waiting_ns"))
        tn_poll(self);
    make_garbage(self, 2400 * KB);
    AWAIT(rare_count(RARE_LATE_THREAD) > 0);
    make_garbage(self, 2400 * KB);
    assert_int_equal(cycles_run(), 0);
    progress = 2;
    AWAIT(cycles_run() > 0);
    close_heap();

    json_t *late = read_log("late.log", "late_thread");
    size_t named = 0;
    for (size_t i = 0; i < json_array_size(late); i++)
        named += strcmp(text_in(json_array_get(late, i), "name"), "spinner") == 0;
    assert_true(named > 0);
    json_decref(late);
}

/* Its delay starts when it is asked, so it is never on time by luck. */
static void answer_late(tn_thread *t, void *milliseconds) {
    progress++;
    UNTIL (stat_of("pause.abandoned"))
        nap();
    for (; !stopping; tn_poll(t)) {
        run_until_asked(t);
        poll(NULL, 0, (int)(uintptr_t)milliseconds);
    }
}

/* Each attempt at a stop allows twice as long as they last took, so by the last, load cannot matter. */
static void two_late_threads_are_gathered_in_a_few_attempts(void) {
    enum { MOST_ATTEMPTS = 8 };
    open_heap("verify=off");
    progress = 0;
    spawn(answer_late, (void *)20);
    spawn(answer_late, (void *)30);
    AWAIT(progress == 2);
    collect(TN_FULL);
    assert_in_range(stat_of("pause.abandoned"), 1, MOST_ATTEMPTS * stat_of("pause.count"));
}

static void pitfall_signals_break_system_calls(void) {
    open_heap("max_heap=8M,verify=off");
    spawn(keep_collecting, (void *)TN_YOUNG);
    for (unsigned i = 0; cycles_run() < 1000; i++) {
        bool announced = i % 16;
        if (announced)
            tn_blocking_begin(self);
        int polled = poll(NULL, 0, 1);
        int slept = nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
        if (announced)
            tn_blocking_end(self);
        assert_int_equal(polled, 0);
        assert_int_equal(slept, 0);
    }
}

/* Replaces the list's head, so that during marking the rest of the list is known only to this thread's
 * barrier. Every other thread leaves attached, and some of those while blocking. */
static void *visit_briefly(void *number) {
    tn_thread *t = tn_attach(heap);
    require(t);
    node *head = tn_load(t, &roots[0]);
    node *replacement = new_node(t, head->value);
    tn_store(t, &replacement->next, tn_load(t, &head->next));
    tn_store(t, &roots[0], replacement);
    if ((uintptr_t)number % 2)
        tn_detach(t);
    else if ((uintptr_t)number % 8 == 0)
        tn_blocking_begin(t);
    return NULL;
}

static void run_visitors(size_t count) {
    pthread_t visitors[4];
    tn_blocking_begin(self);
    for (size_t number = 0; number < count; number += COUNT(visitors)) {
        for (size_t i = 0; i < COUNT(visitors); i++)
            require(pthread_create(&visitors[i], NULL, visit_briefly, (void *)(number + i)) == 0);
        for (size_t i = 0; i < COUNT(visitors); i++)
            pthread_join(visitors[i], NULL);
    }
    tn_blocking_end(self);
}

static void pitfall_thread_exit_races_a_cycle(void) {
    open_heap("max_heap=32M");
    make_list(0, LENGTH, SPARSE);
    hold_cycle(TN_OLD, AT_MARK);
    run_visitors(100);
    finish_cycle();
    assert_list(0, LENGTH);

    open_heap("max_heap=32M,verify=off");
    make_list(0, LENGTH, SPARSE);
    spawn(keep_collecting, (void *)TN_OLD);
    run_visitors(getenv("TENURE_EMULATED") ? 500 : 10000 / SHRINK);
    join_threads();
    assert_list(0, LENGTH);
    assert_heap_is_sound();
}

static pthread_key_t hosts_key;

static void detach_in_destructor(void *t) {
    tn_store((tn_thread *)t, &roots[0], new_node(t, 5));
    tn_detach(t);
}

static void *leave_detaching_to_a_destructor(void *unused) {
    require(pthread_setspecific(hosts_key, tn_attach(heap)) == 0);
    return unused;
}

static void the_hosts_own_destructor_may_detach_an_exiting_thread(void) {
    open_heap("gc_threads=1");
    require(pthread_key_create(&hosts_key, detach_in_destructor) == 0);
    run_unattached(leave_detaching_to_a_destructor);
    pthread_key_delete(hosts_key);
    collect(TN_FULL);
    assert_int_equal(value_of(0), 5);
}

RUN_TESTS(TEST(polls_and_allocations_are_safepoints),
          TEST(a_blocked_thread_keeps_its_objects_and_delays_no_cycle), TEST(blocking_keeps_errno),
          TEST(cycles_run_while_threads_wait_for_a_mutex_or_condition),
          TEST(the_mutex_call_returns_pthreads_errors), TEST(pitfall_one_thread_holds_up_all),
          TEST(two_late_threads_are_gathered_in_a_few_attempts), TEST(pitfall_signals_break_system_calls),
          TEST(pitfall_thread_exit_races_a_cycle),
          TEST(the_hosts_own_destructor_may_detach_an_exiting_thread))
