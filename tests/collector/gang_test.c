/* The sharing of a job among workers alone. */
#include "bare_heap.h"
#include "tests/await.h"
#include "threads/gang.h"

enum { WORKERS = 4, TASKS = 20000 };

static gang workers;

/* A binary tree of tasks, so that work comes only from work and idle slices are common. */
typedef struct tree_job {
    _Atomic int ready, made, done, running;
} tree_job;

static bool take_task(tree_job *job) {
    for (int ready = job->ready; ready > 0;)
        if (atomic_compare_exchange_weak(&job->ready, &ready, ready - 1))
            return true;
    return false;
}

static size_t tree_slice(slice_call call) {
    tree_job *job = call.job;
    if (!take_task(job))
        return 0;
    job->running++;
    for (int child = 0; child < 2; child++)
        job->ready += job->made++ < TASKS;
    job->done++;
    job->running--;
    return 1;
}

static int open_gang(void **unused) {
    open_bare_heap(unused);
    workers = (gang){0};
    assert_true(gang_init(&workers, &bare_arena, WORKERS));
    gang_want(&workers, WORKERS);
    return 0;
}

static int close_gang(void **unused) {
    gang_destroy(&workers);
    return close_bare_heap(unused);
}

static bool has_done_enough(void *context) {
    return ((tree_job *)context)->done >= TASKS / 2;
}

static void a_job_that_is_put_off_loses_no_work(void **unused) {
    (void)unused;
    for (unsigned round = 1; round <= 10; round++) {
        tree_job job = {.ready = 1, .made = 1};
        bool finished = gang_run(&workers, tree_slice, &job, has_done_enough, &job);
        assert_int_equal(job.running, 0);
        assert_true(!finished || job.done == TASKS);
        gang_finish(&workers, tree_slice, &job);
        assert_int_equal(job.done, TASKS);
        assert_int_equal(workers.work, round * TASKS);
    }
}

/* The first worker to come holds the only task until the collector's thread has found nothing. */
typedef struct relay_job {
    _Atomic int slices_alone;
    atomic_bool is_taken, was_missed, has_child, is_done;
} relay_job;

static size_t relay_slice(slice_call call) {
    relay_job *job = call.job;
    if (call.copier == &workers.workers[0].copier) {
        if (job->slices_alone++ < GANG_SLICES_ALONE)
            return 1;
        await_true(job->is_taken);
        bool has_child = atomic_exchange(&job->has_child, false);
        if (has_child)
            job->is_done = true;
        job->was_missed = true;
        return has_child;
    }
    if (atomic_exchange(&job->is_taken, true))
        return 0;
    await_true(job->was_missed);
    job->has_child = true;
    return 1;
}

static void a_job_is_not_finished_while_a_worker_may_make_more_work(void **unused) {
    (void)unused;
    relay_job job = {0};
    gang_finish(&workers, relay_slice, &job);
    assert_true(job.is_done);
}

#define GANG_TEST(function) cmocka_unit_test_setup_teardown(function, open_gang, close_gang)

int main(void) {
    const struct CMUnitTest tests[] = {GANG_TEST(a_job_that_is_put_off_loses_no_work),
                                       GANG_TEST(a_job_is_not_finished_while_a_worker_may_make_more_work)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
