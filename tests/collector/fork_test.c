/* Child processes. */
#include "process.h"
#include "support.h"

#include <link.h>
#include <signal.h>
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

static void check_both_sides(pid_t child) {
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

static void fork_and_check_both_sides(void) {
    check_both_sides(tn_fork(self));
}

/* A fork may wait for the cycle, so the hold ends once the test thread has gone as far as it can. */
static void *release_during_the_fork(void *where) {
    await_true(threads_are_asleep(getpid()));
    fault_release(*(checkpoint *)where);
    return NULL;
}

static void release_as_attached(tn_thread *t, void *where) {
    tn_blocking_begin(t);
    release_during_the_fork(where);
    tn_blocking_end(t);
}

static void pitfall_forked_child_waits_for_dead_workers(void) {
    need_threads_in_children();
    for (checkpoint where = AT_MARK_START; where <= AT_OLD_MARK; where++) {
        open_heap("policy=fixed,tenuring_age=0,gc_threads=2");
        make_list(0, LENGTH, SPARSE);
        if (where == AT_OLD_MARK)
            hold_old_marking();
        else
            hold_cycle(TN_YOUNG, where);
        spawn(release_as_attached, &where);
        fork_and_check_both_sides();
        join_threads();
    }
}

static void a_child_forgets_the_other_threads_and_the_log(void) {
    need_threads_in_children();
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
    need_threads_in_children();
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

enum { ON_STACK = 2, THREAD_LOCAL, OF_FIRST_THREAD };
static _Thread_local node_ref thread_local_root;

/* Makes `slot` the only holder of a new node, which the weak reference in roots[index] follows. */
static APART void hold_by(tn_thread *t, node_ref *slot, size_t index) {
    node *held = new_node(t, 0);
    require(tn_root_add(t, slot, 1));
    tn_store(t, slot, held);
    tn_store(t, &roots[index], (void *)tn_weak_new(t, held));
}

static void *hold_and_wait(void *detaches) {
    node_ref on_stack;
    tn_thread *t = tn_attach(heap);
    hold_by(t, &on_stack, ON_STACK);
    hold_by(t, &thread_local_root, THREAD_LOCAL);
    detaches ? tn_detach(t) : tn_blocking_begin(t);
    for (bystander_ready = true; bystander_ready;)
        nap();
    detaches ? (void)(t = tn_attach(heap)) : tn_blocking_end(t);
    tn_root_remove(t, &on_stack);
    tn_root_remove(t, &thread_local_root);
    return NULL;
}

static void *fork_and_check_roots(void *unused) {
    tn_thread *t = tn_attach(heap);
    pid_t child = tn_fork(t);
    if (child == 0) {
        alarm(60);
        self = t;
        collect(TN_FULL);
        require(is_cleared(ON_STACK) && is_cleared(THREAD_LOCAL) && !is_cleared(OF_FIRST_THREAD));
        _exit(0);
    }
    tn_detach(t);
    int status = -1;
    require(waitpid(child, &status, 0) == child && status == 0);
    return unused;
}

/* New threads get the stacks of the lost ones, but never that of the process's first. */
static void a_child_drops_the_roots_in_stacks_that_will_be_reused(void) {
    need_threads_in_children();
    for (uintptr_t detaches = 0; detaches <= 1; detaches++) {
        open_heap("verify=off");
        node_ref of_first_thread;
        hold_by(self, &of_first_thread, OF_FIRST_THREAD);
        pthread_t holder;
        bystander_ready = false;
        require(pthread_create(&holder, NULL, hold_and_wait, (void *)detaches) == 0);
        AWAIT(bystander_ready);
        run_unattached(fork_and_check_roots);
        collect(TN_FULL);
        assert_false(is_cleared(ON_STACK) || is_cleared(THREAD_LOCAL));
        bystander_ready = false;
        AWAIT(pthread_tryjoin_np(holder, NULL) == 0);
        tn_root_remove(self, &of_first_thread);
    }
}

static int stay_in_the_loader(struct dl_phdr_info *module, size_t size, void *unused) {
    (void)module, (void)size, (void)unused;
    for (bystander_ready = true; !stopping;)
        nap();
    return 1;
}

static void hold_the_loaders_lock(tn_thread *t, void *unused) {
    tn_blocking_begin(t);
    dl_iterate_phdr(stay_in_the_loader, unused);
    tn_blocking_end(t);
}

static void *attach_once(void *unused) {
    require(tn_attach(heap));
    return unused;
}

static void a_childs_threads_attach_though_the_loaders_lock_is_held(void) {
    if (SANITIZED)
        skip(); /* they use the loader's lock themselves */
    need_threads_in_children();
    open_heap("verify=off");
    bystander_ready = false;
    spawn(hold_the_loaders_lock, NULL);
    AWAIT(bystander_ready);
    pid_t child = tn_fork(self);
    if (child == 0) {
        alarm(60);
        run_unattached(attach_once);
        _exit(0);
    }
    assert_exits_cleanly(child);
}

/* The heap's own pace starts the cycles, so that no second thread is attached. */
static void a_plain_fork_carries_the_heap_over_from_any_phase(void) {
    if (SANITIZED)
        skip(); /* a thread is exiting during the fork */
    need_threads_in_children();
    for (checkpoint where = AT_MARK_START; where < AT_OLD_MARK; where++) {
        open_heap("continuous=on,gc_threads=2,verify=off");
        make_list(0, LENGTH, SPARSE);
        fault_hold(where);
        AWAIT(fault_is_held(where));
        pthread_t releaser;
        require(pthread_create(&releaser, NULL, release_during_the_fork, &where) == 0);
        check_both_sides(fork());
        pthread_join(releaser, NULL);
    }
}

static void block_until_stopping(tn_thread *t, void *unused) {
    (void)unused;
    tn_blocking_begin(t);
    for (bystander_ready = true; !stopping;)
        nap();
    tn_blocking_end(t);
}

static void a_plain_fork_carries_the_heap_over_beside_blocked_threads(void) {
    need_threads_in_children();
    open_heap("verify=off");
    make_list(0, LENGTH, SPARSE);
    bystander_ready = false;
    spawn(block_until_stopping, NULL);
    AWAIT(bystander_ready);
    check_both_sides(fork());
}

static void tn_fork_carries_other_quiet_heaps_over_too(void) {
    need_threads_in_children();
    open_heap("verify=off");
    make_list(0, LENGTH, SPARSE);
    tn_heap *other = tn_heap_create("max_heap=8M", NULL);
    pid_t child = tn_fork(tn_attach(other));
    tn_heap_destroy(other);
    check_both_sides(child);
}

static int daemons_end[2];

/* With the second fork of the classic recipe. The pipe closes when the last of the three has gone. */
static void serve_as_a_daemon(void) {
    open_heap("max_heap=8M,verify=off,log=%s", scratch_path("daemon.log"));
    make_list(0, LENGTH, SPARSE);
    collect(TN_YOUNG);
    int ancestors[2];
    require(pipe(ancestors) == 0 && daemon(0, 1) == 0);
    if (fork() != 0)
        _exit(0);
    alarm(60);
    close(ancestors[1]);
    require(read(ancestors[0], &(char){0}, 1) == 0);
    make_garbage(self, 16 * MB);
    collect_and_check_list();
    close_heap();
    require(write(daemons_end[1], "!", 1) == 1);
}

static void a_daemon_carries_on_with_the_heap_and_its_log(void) {
    need_threads_in_children();
    require(pipe(daemons_end) == 0);
    assert_child_succeeds(serve_as_a_daemon);
    close(daemons_end[1]);
    assert_int_equal(read(daemons_end[0], &(char){0}, 1), 1);
    close(daemons_end[0]);
    json_t *cycles = read_log("daemon.log", "cycle"), *ends = read_log("daemon.log", "end");
    assert_true(json_array_size(cycles) >= 4);
    assert_int_equal(json_array_size(ends), 1);
    json_decref(cycles);
    json_decref(ends);
}

static void run_until_stopping(tn_thread *t, void *unused) {
    (void)t, (void)unused;
    for (bystander_ready = true; !stopping;)
        nap();
}

/* Returns in the child, which is forked while the collector is asking for a pause. */
static void fork_amid_a_pause(void) {
    open_heap("verify=off");
    bystander_ready = false;
    spawn(run_until_stopping, NULL);
    AWAIT(bystander_ready);
    hold_cycle(TN_YOUNG, AT_MARK_START);
    fault_release(AT_MARK_START);
    run_until_asked(self);
    pid_t child = fork();
    int status = 0;
    if (child == 0) {
        alarm(60);
        return;
    }
    require(waitpid(child, &status, 0) == child);
    _exit(WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status));
}

static void ignore_the_stranded_heap(void) {
    fork_amid_a_pause();
    tn_blocking_begin(self);
    tn_blocking_end(self);
    tn_poll(self);
    require(stat_of("bytes.allocated") == 0);
    tn_heap *own = tn_heap_create("max_heap=8M", NULL);
    tn_collect(tn_attach(own), TN_YOUNG);
    tn_detach(self);
    tn_heap_destroy(heap);
    _exit(0);
}

static void a_child_with_a_stranded_heap_may_make_its_own(void) {
    if (SANITIZED)
        skip();
    need_threads_in_children();
    assert_child_succeeds(ignore_the_stranded_heap);
}

static void allocate_in_the_stranded_heap(void) {
    fork_amid_a_pause();
    new_node(self, 0);
}

static void attach_to_the_stranded_heap(void) {
    fork_amid_a_pause();
    tn_attach(heap);
}

/* The collector's thread may have vanished in the middle of the samples, with their lock. */
static void profile_the_stranded_heap(void) {
    fork_amid_a_pause();
    tn_heap_profile(heap, scratch_path("stranded.pprof"), NULL);
}

static void using_a_stranded_heap_aborts_with_the_cause(void) {
    void (*const uses[])(void) = {allocate_in_the_stranded_heap, attach_to_the_stranded_heap,
                                  profile_the_stranded_heap};
    for (size_t i = 0; i < COUNT(uses); i++) {
        outcome child = run_in_child(uses[i]);
        assert_int_equal(WEXITSTATUS(child.status), SIGABRT);
        assert_contains(child.errors, "fork with tn_fork");
    }
}

/* It wakes once the forking thread has blocked to wait for the cycle, and then answers nothing. */
static void wake_during_the_fork(tn_thread *t, void *forker) {
    tn_blocking_begin(t);
    for (bystander_ready = true; bystander_ready;)
        nap();
    while (!(__atomic_load_n(&head_of(forker)->status, __ATOMIC_RELAXED) & 1) && !stopping)
        nap();
    tn_blocking_end(t);
    fault_release(AT_MARK_START);
    run_until_stopping(t, NULL);
}

static void a_plain_fork_stops_waiting_for_a_cycle_when_a_thread_wakes(void) {
    open_heap("verify=off");
    make_list(0, LENGTH, SPARSE);
    hold_cycle(TN_YOUNG, AT_MARK_START);
    bystander_ready = false;
    spawn(wake_during_the_fork, self);
    AWAIT(bystander_ready);
    bystander_ready = false;
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    assert_exits_cleanly(child);
    assert_int_equal(cycles_run(), 0);
    join_threads();
    collect_and_check_list();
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

static void poll_in_a_read_section(tn_thread *t, void *unused) {
    (void)unused;
    urcu_bp_read_lock();
    for (bystander_ready = true; !stopping; nap())
        tn_poll(t);
    urcu_bp_read_unlock();
}

/* With those handlers, the fork waits for any grace period under way, and so for the stopped reader. */
static void no_grace_period_of_ours_holds_up_those_handlers(void) {
    need_threads_in_children();
    open_heap("verify=off");
    make_list(0, LENGTH, SPARSE);
    bystander_ready = false;
    spawn(poll_in_a_read_section, NULL);
    AWAIT(bystander_ready);
    static node_ref slot;
    for (int i = 0; i < 2000; i++) {
        require(tn_root_add(self, &slot, 1));
        tn_root_remove(self, &slot);
    }
    collect(TN_OLD);
    fork_and_check_both_sides();
}

RUN_TESTS(
    TEST(pitfall_forked_child_waits_for_dead_workers), TEST(a_child_forgets_the_other_threads_and_the_log),
    TEST(plain_fork_and_exec_need_nothing), TEST(a_running_thread_may_fork_and_exec_during_tn_fork),
    TEST(a_child_drops_the_roots_in_stacks_that_will_be_reused),
    TEST(a_childs_threads_attach_though_the_loaders_lock_is_held),
    TEST(a_plain_fork_carries_the_heap_over_from_any_phase),
    TEST(a_plain_fork_carries_the_heap_over_beside_blocked_threads),
    TEST(tn_fork_carries_other_quiet_heaps_over_too), TEST(a_daemon_carries_on_with_the_heap_and_its_log),
    TEST(a_child_with_a_stranded_heap_may_make_its_own), TEST(using_a_stranded_heap_aborts_with_the_cause),
    TEST(a_plain_fork_stops_waiting_for_a_cycle_when_a_thread_wakes),
    TEST(a_running_thread_may_take_the_lock_of_a_hosts_fork_handler),
    TEST(the_host_may_register_liburcus_fork_handlers), TEST(no_grace_period_of_ours_holds_up_those_handlers))
