/* Child processes. */
#include "process.h"
#include "support.h"

#include <sys/wait.h>
#include <unistd.h>
#include <urcu/urcu-bp.h>

enum { LENGTH = 1000 };

/* AddressSanitizer does not lock its allocator around a fork, so a child would hang on whatever a starting or
 * exiting thread held. */
__attribute__((constructor)) static void steady_threads_under_asan(void) {
    threads_stay = SANITIZED;
}

static void collect_and_check_list(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        make_list(1, LENGTH, SPARSE);
        collect(kind);
        require(is_list(self, root(0), LENGTH) && is_list(self, root(1), LENGTH) && tn_verify(self, NULL));
    }
}

static void fork_and_check_both_sides(void) {
    pid_t child = tn_fork(self);
    if (child == 0) {
        alarm(60);
        fault_reset(1);
        collect_and_check_list();
        tn_heap_destroy(heap);
        _exit(0);
    }
    assert_exits_cleanly(child);
    collect_and_check_list();
}

/* tn_fork may wait for the cycle, so the hold ends once the test thread is on its way there. */
static void release_soon(tn_thread *t, void *where) {
    tn_blocking_begin(t);
    for (int i = 0; i < 20; i++)
        nap();
    fault_release(*(checkpoint *)where);
    tn_blocking_end(t);
}

static void pitfall_forked_child_waits_for_dead_workers(void) {
    if (UNDER_TSAN)
        skip(); /* it cannot start threads in the child of a threaded process */
    for (checkpoint where = AT_MARK_START; where <= AT_OLD_MARK; where++) {
        open_heap("policy=fixed,tenuring_age=0,gc_threads=2");
        make_list(0, LENGTH, SPARSE);
        if (where == AT_OLD_MARK)
            hold_old_marking();
        else
            hold_cycle(TN_YOUNG, where);
        spawn(release_soon, &where);
        fork_and_check_both_sides();
        join_threads();
    }
}

static void a_child_forgets_the_other_threads_and_the_log(void) {
    if (UNDER_TSAN)
        skip();
    open_heap("verify=off,log=%s", scratch_path("fork.log"));
    make_list(0, LENGTH, SPARSE);
    spawn(churn, NULL);
    spawn(keep_collecting, (void *)TN_YOUNG);
    for (int i = 0; i < 3; i++)
        fork_and_check_both_sides();
    close_heap();
    json_t *ends = read_log("fork.log", "end");
    assert_int_equal(json_array_size(ends), 1);
    json_decref(ends);
}

static pid_t fork_and_exec(void) {
    pid_t child = fork();
    if (child == 0) {
        execl("/bin/sh", "sh", "-c", "exit 0", (char *)NULL);
        _exit(1);
    }
    return child;
}

static void plain_fork_and_exec_need_nothing(void) {
    open_heap("continuous=on");
    make_list(0, LENGTH, SPARSE);
    assert_exits_cleanly(fork_and_exec());
    assert_list(0, LENGTH);
}

static atomic_bool bystander_ready;

static void act_before_answering(tn_thread *t, void *action) {
    bystander_ready = true;
    run_until_asked(t);
    ((void (*)(void))action)();
}

/* Another thread does `action` while tn_fork is waiting for it to reach a safepoint. */
static void fork_beside(void (*action)(void)) {
    if (UNDER_TSAN)
        skip();
    open_heap("verify=off");
    make_list(0, LENGTH, SPARSE);
    bystander_ready = false;
    spawn(act_before_answering, (void *)action);
    AWAIT(bystander_ready);
    fork_and_check_both_sides();
}

static void run_a_program(void) {
    int status = -1;
    require(waitpid(fork_and_exec(), &status, 0) > 0 && status == 0);
}

static void a_running_thread_may_fork_and_exec_during_tn_fork(void) {
    fork_beside(run_a_program);
}

static pthread_mutex_t hosts_lock = PTHREAD_MUTEX_INITIALIZER;

static void lock_host(void) {
    pthread_mutex_lock(&hosts_lock);
}

static void unlock_host(void) {
    pthread_mutex_unlock(&hosts_lock);
}

static void use_the_hosts_lock(void) {
    lock_host();
    unlock_host();
}

/* Fork handlers cannot be removed, so the tests that add them come last. */
static void a_running_thread_may_take_the_lock_of_a_hosts_fork_handler(void) {
    require(pthread_atfork(lock_host, unlock_host, unlock_host) == 0);
    fork_beside(use_the_hosts_lock);
}

static void the_host_may_register_liburcus_fork_handlers(void) {
    require(pthread_atfork(urcu_bp_before_fork, urcu_bp_after_fork_parent, urcu_bp_after_fork_child) == 0);
    fork_beside(urcu_bp_synchronize_rcu);
}

RUN_TESTS(TEST(pitfall_forked_child_waits_for_dead_workers),
          TEST(a_child_forgets_the_other_threads_and_the_log), TEST(plain_fork_and_exec_need_nothing),
          TEST(a_running_thread_may_fork_and_exec_during_tn_fork),
          TEST(a_running_thread_may_take_the_lock_of_a_hosts_fork_handler),
          TEST(the_host_may_register_liburcus_fork_handlers))
