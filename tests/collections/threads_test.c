/* The map and the queue as they are shipped, under real threads. */
#include "dice.h"
#include "tests/collector/support.h"
#include "workloads.h"

static void (*caller_body)(tn_thread *, size_t);
static pthread_barrier_t start;

static void begin_together(tn_thread *t, void *caller) {
    tn_blocking_begin(t);
    pthread_barrier_wait(&start);
    tn_blocking_end(t);
    caller_body(t, (size_t)caller);
}

static void run_threads(void (*body)(tn_thread *, size_t)) {
    caller_body = body;
    pthread_barrier_init(&start, NULL, CALLERS);
    for (size_t caller = 0; caller < CALLERS; caller++)
        spawn(begin_together, (void *)caller);
    join_threads();
    pthread_barrier_destroy(&start);
}

static void check_both(size_t shrink) {
    check_shared_map(run_threads, 3, 16000 / shrink, test_seed());
    check_shared_map(run_threads, 2000, shrink > 1 ? 9000 : 27000, test_seed()); /* enough to split */
    check_shared_queue(run_threads, 64000 / shrink, test_seed());
    assert_heap_is_sound();
}

static void histories_are_linearizable(void) {
    open_heap("verify=off,pretenure=auto");
    check_both(SHRINK);
}

static void histories_are_linearizable_while_everything_moves(void) {
    open_heap("verify=off,continuous=on");
    check_both(16);
    assert_true(cycles_run() > 0);
}

RUN_TESTS(TEST(histories_are_linearizable), TEST(histories_are_linearizable_while_everything_moves))
