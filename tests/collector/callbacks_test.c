/* The order of callbacks, waiting for them, and the memory that waits for them. */
#include "process.h"
#include "support.h"

#include <errno.h>
#include <unistd.h>

#define NEVER_IDLE "verify=off,uncommit_delay_ms=4000000000"

enum { KEPT, DROPPED };

static atomic_int calls;
static atomic_bool permission;

static void begin(const char *options) {
    open_heap("%s", options);
    calls = 0;
    permission = false;
}

static APART void drop_wrapper(tn_thread *t, void (*fn)(void *), void *data, size_t bytes) {
    require(tn_on_reclaim_sized(t, new_node(t, 0), fn, data, bytes));
}

static APART void keep_wrapper(size_t index, void (*fn)(void *), void *data, size_t bytes) {
    push_node(index, new_node(self, 0));
    assert_true(tn_on_reclaim_sized(self, root(index), fn, data, bytes));
}

static void take_turn(void *turn) {
    require(calls++ == (intptr_t)turn);
}

static void callbacks_run_oldest_first(void) {
    enum { BATCH = 300, BATCHES = 4 };
    begin("policy=fixed,tenuring_age=2");
    for (intptr_t turn = 0; turn < BATCH * BATCHES; turn++) {
        if (turn % BATCH == 0)
            collect(turn == BATCH ? TN_FULL : TN_YOUNG);
        keep_wrapper(KEPT, take_turn, (void *)turn, 0);
    }
    set_root(KEPT, NULL);
    collect(TN_OLD);
    tn_reclaim_wait(self);
    assert_int_equal(calls, BATCH * BATCHES);
}

/* A wait that ends too soon finds the count short, since this holds it back while the test thread runs. */
static void count_during_the_wait(void *counter) {
    UNTIL (threads_are_asleep(getpid()) && permission)
        nap();
    count_call(counter);
}

static void waiting_covers_the_dead_and_not_the_living(void) {
    begin("gc_threads=1");
    tn_reclaim_wait(self);
    keep_wrapper(KEPT, count_call, &calls, 1000);
    for (int round = 1; round <= 5; round++) {
        permission = false;
        for (int i = 0; i < 10; i++)
            keep_wrapper(DROPPED, count_during_the_wait, &calls, 7);
        assert_int_equal(stat_of("heap.external"), 1070);
        set_root(DROPPED, NULL);
        collect(TN_OLD);
        permission = true;
        errno = EMFILE;
        tn_reclaim_wait(self);
        assert_int_equal(errno, EMFILE);
        assert_int_equal(calls, 10 * round);
        assert_int_equal(stat_of("heap.external"), 1000);
    }
}

static void wait_for_one_call(tn_thread *t, void *unused) {
    (void)unused;
    permission = true;
    tn_reclaim_wait(t);
    require(calls == 1);
}

static void waiting_covers_a_death_that_a_weak_reference_has_shown(void) {
    begin("gc_threads=1");
    keep_wrapper(DROPPED, count_during_the_wait, &calls, 0);
    make_weak(KEPT, DROPPED);
    set_root(DROPPED, NULL);
    hold_cycle(TN_OLD, AT_MARK_END);
    assert_true(is_cleared(KEPT));
    spawn(wait_for_one_call, NULL);
    spawn(wait_for_one_call, NULL);
    AWAIT(permission);
    finish_cycle();
    join_threads();
}

static void collect_and_wait(void *counter) {
    tn_thread *t = tn_attach(heap);
    require(t);
    tn_collect(t, TN_OLD);
    tn_reclaim_wait(t);
    tn_detach(t);
    count_call(counter);
}

static void a_callback_does_not_wait_for_itself(void) {
    begin("gc_threads=1");
    drop_wrapper(self, collect_and_wait, &calls, 0);
    collect(TN_YOUNG);
    tn_reclaim_wait(self);
    assert_int_equal(calls, 1);
}

static void an_idle_heap_finds_its_dead_young_or_old(void) {
    begin("uncommit_delay_ms=1");
    keep_wrapper(KEPT, count_call, &calls, 0);
    collect(TN_FULL);
    keep_wrapper(DROPPED, count_call, &calls, 0);
    set_root(DROPPED, NULL);
    AWAIT(calls == 1);
    set_root(KEPT, NULL);
    AWAIT(calls == 2);
}

static void external_bytes_start_a_cycle(void) {
    begin(NEVER_IDLE);
    for (int i = 0; i < 4; i++)
        drop_wrapper(self, count_call, &calls, MB);
    assert_int_equal(cycles_run(), 0);
    for (int i = 0; i < 60; i++)
        drop_wrapper(self, count_call, &calls, MB);
    AWAIT(calls > 0);
}

static APART void register_many_callbacks(size_t count) {
    node *one = new_node(self, 0);
    for (size_t i = 0; i < count; i++)
        assert_true(tn_on_reclaim(self, one, count_call, &calls));
}

static void the_records_of_callbacks_start_a_cycle(void) {
    begin(NEVER_IDLE);
    register_many_callbacks(220000);
    AWAIT(cycles_run() > 0);
}

/* Young cycles come too often for the fresh bytes ever to ask for one. */
static void wrappers_that_die_old_start_an_old_marking(void) {
    begin(NEVER_IDLE ",policy=fixed,tenuring_age=0");
    for (int round = 0; round < 20; round++) {
        keep_wrapper(DROPPED, count_call, &calls, 2 * MB);
        collect(TN_YOUNG);
        collect(TN_YOUNG);
        set_root(DROPPED, NULL);
    }
    AWAIT(calls > 0 && stat_of("cycles.old") > 0);
}

static void live_external_bytes_start_few_cycles(void) {
    enum { WRAPPERS = 4096 };
    begin(NEVER_IDLE ",policy=fixed,tenuring_age=0");
    for (int i = 0; i < WRAPPERS; i++) {
        keep_wrapper(KEPT, count_call, &calls, 4 * MB);
        if (i % 8 == 0) { /* lets any cycle that was asked for run */
            AWAIT(threads_are_asleep(getpid()));
            tn_reclaim_wait(self);
        }
    }
    assert_int_equal(stat_of("heap.external"), WRAPPERS * 4 * MB);
    assert_in_range(cycles_run(), 1, 100);
    assert_int_equal(calls, 0);
}

static void count_slowly(void *counter) {
    nap();
    count_call(counter);
}

static void registering_keeps_to_the_pace_of_the_callbacks(void) {
    enum { WRAPPERS = 600 };
    begin(NEVER_IDLE);
    uint64_t most = 0;
    for (int i = 0; i < WRAPPERS; i++) {
        drop_wrapper(self, count_slowly, &calls, 4 * MB);
        most = stat_of("heap.external") > most ? stat_of("heap.external") : most;
    }
    assert_in_range(most, 1, WRAPPERS / 2 * 4 * MB);
}

static pthread_mutex_t shared_lock = PTHREAD_MUTEX_INITIALIZER;

static void count_under_lock(void *counter) {
    pthread_mutex_lock(&shared_lock);
    count_call(counter);
    pthread_mutex_unlock(&shared_lock);
}

enum { FLOOD = 100000 }; /* if each of them had to wait, a test would take over half an hour */

static void flood_with(tn_thread *t, void (*fn)(void *)) {
    for (int i = 0; i < 4; i++)
        drop_wrapper(t, fn, &calls, 64 * MB);
    clear_dead_stack();
    tn_collect(t, TN_OLD);
    for (int i = 0; i < FLOOD; i++)
        drop_wrapper(t, fn, &calls, 0);
}

static void a_thread_may_register_under_a_lock_that_the_callbacks_want(void) {
    begin(NEVER_IDLE);
    pthread_mutex_lock(&shared_lock);
    flood_with(self, count_under_lock);
    assert_int_equal(calls, 0);
    assert_true(stat_of("stall.total_ns") > 0);
    pthread_mutex_unlock(&shared_lock);
    close_heap();
    assert_int_equal(calls, FLOOD + 4);
}

static void register_a_flood(void *unused) {
    (void)unused;
    tn_thread *t = tn_attach(heap);
    require(t);
    flood_with(t, count_call);
    tn_detach(t);
}

static void a_callback_may_register_despite_a_backlog(void) {
    begin(NEVER_IDLE);
    drop_wrapper(self, register_a_flood, NULL, 0);
    collect(TN_YOUNG);
    tn_reclaim_wait(self);
    close_heap();
    assert_int_equal(calls, FLOOD + 4);
}

static void await_permission(void *counter) {
    count_call(counter);
    while (!permission)
        nap();
}

static void a_child_runs_the_callbacks_that_were_due_but_not_the_one_that_was_running(void) {
    need_threads_in_children();
    begin("gc_threads=1");
    keep_wrapper(DROPPED, await_permission, &calls, 100);
    keep_wrapper(DROPPED, count_call, &calls, 10);
    keep_wrapper(KEPT, count_call, &calls, 1);
    set_root(DROPPED, NULL);
    collect(TN_OLD);
    AWAIT(calls == 1);
    pid_t child = tn_fork(self);
    if (child == 0) {
        tn_reclaim_wait(self);
        _exit(calls != 2 || stat_of("heap.external") != 1);
    }
    permission = true;
    assert_exits_cleanly(child);
}

static void a_plainly_forked_child_starts_the_threads_that_its_callbacks_need(void) {
    need_threads_in_children();
    begin(NEVER_IDLE);
    keep_wrapper(DROPPED, await_permission, &calls, 0);
    keep_wrapper(DROPPED, count_call, &calls, 0);
    set_root(DROPPED, NULL);
    collect(TN_OLD);
    AWAIT(calls == 1);
    pid_t child = fork();
    if (child == 0) {
        for (int i = 0; i < 64; i++)
            drop_wrapper(self, count_call, &calls, MB);
        AWAIT(calls > 2);
        _exit(0);
    }
    permission = true;
    assert_exits_cleanly(child);
}

static void declare_a_negative_size(void) {
    begin("gc_threads=1");
    drop_wrapper(self, count_call, &calls, (size_t)-4096);
}

static void destroy_the_heap(void *unused) {
    (void)unused;
    tn_heap_destroy(heap);
}

static void destroy_from_a_callback(void) {
    begin("gc_threads=1");
    drop_wrapper(self, destroy_the_heap, NULL, 0);
    collect(TN_YOUNG);
    tn_reclaim_wait(self);
}

static void misuse_is_named(void) {
    assert_contains(run_in_child(declare_a_negative_size).errors, "negative");
    assert_contains(run_in_child(destroy_from_a_callback).errors, "own callbacks");
}

static void external_bytes_past_the_limit_are_refused(void) {
    const size_t half = (size_t)1 << 55;
    begin("gc_threads=1");
    keep_wrapper(KEPT, count_call, &calls, half);
    keep_wrapper(KEPT, count_call, &calls, half);
    assert_false(tn_on_reclaim_sized(self, root(KEPT), count_call, &calls, 1));
    assert_int_equal(stat_of("heap.external"), 2 * half);
    close_heap();
    assert_int_equal(calls, 2);
}

RUN_TESTS(TEST(callbacks_run_oldest_first), TEST(waiting_covers_the_dead_and_not_the_living),
          TEST(waiting_covers_a_death_that_a_weak_reference_has_shown),
          TEST(a_callback_does_not_wait_for_itself), TEST(an_idle_heap_finds_its_dead_young_or_old),
          TEST(external_bytes_start_a_cycle), TEST(the_records_of_callbacks_start_a_cycle),
          TEST(wrappers_that_die_old_start_an_old_marking), TEST(live_external_bytes_start_few_cycles),
          TEST(registering_keeps_to_the_pace_of_the_callbacks),
          TEST(a_thread_may_register_under_a_lock_that_the_callbacks_want),
          TEST(a_callback_may_register_despite_a_backlog),
          TEST(a_child_runs_the_callbacks_that_were_due_but_not_the_one_that_was_running),
          TEST(a_plainly_forked_child_starts_the_threads_that_its_callbacks_need), TEST(misuse_is_named),
          TEST(external_bytes_past_the_limit_are_refused))
