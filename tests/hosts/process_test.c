/* The library's threads in hosts with no /proc, pinned to a processor, or without a main thread. */
#include "base/system.h"
#include "tests/collector/process.h"
#include "tests/collector/support.h"

#include <dirent.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { LENGTH = 3000 };

static void *attach_and_allocate(void *unused) {
    tn_thread *t = tn_attach(heap);
    require(t);
    make_garbage(t, MB);
    return unused;
}

static void live_in_a_jail(void) {
    if (chroot(scratch_path("")) != 0)
        _exit(NOT_ALLOWED);
    tn_heap_destroy(tn_heap_create(NULL, NULL));
    open_heap("max_heap=8M");
    make_list(0, LENGTH, SPARSE);
    run_unattached(attach_and_allocate);
    collect(TN_FULL);
    require(is_list(self, root(0), LENGTH));
}

static void a_heap_works_without_proc(void) {
    if (SANITIZED)
        skip(); /* they need it themselves */
    assert_child_succeeds_if_allowed(live_in_a_jail);
}

static int processors_of(pid_t thread) {
    cpu_set_t mask;
    require(sched_getaffinity(thread, sizeof mask, &mask) == 0);
    return CPU_COUNT(&mask);
}

static void create_a_heap_while_pinned(void) {
    int all = processors_of(0), unpinned = 0;
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    if (all == 1 || system_calls_are_filtered() || sched_setaffinity(0, sizeof one, &one) != 0)
        _exit(NOT_ALLOWED);
    open_heap("gc_threads=2");
    collect(TN_FULL);
    DIR *threads = opendir("/proc/self/task");
    for (struct dirent *entry; threads && (entry = readdir(threads));)
        if (entry->d_name[0] != '.')
            unpinned += processors_of((pid_t)strtol(entry->d_name, NULL, 10)) == all;
    require(threads && closedir(threads) == 0 && unpinned >= 2 && processors_of(0) == 1);
}

static void the_collector_is_not_pinned_with_its_creator(void) {
    skip_unless_native();
    assert_child_succeeds_if_allowed(create_a_heap_while_pinned);
}

static int fault_signal;

static void report_crash(int number) {
    _exit(number != fault_signal);
}

/* A signal that the thread sends itself stays pending if it is blocked, as a fault would have killed it. */
static void crash(void *unused) {
    (void)unused;
    raise(SIGTERM);
    raise(fault_signal);
    _exit(EXIT_FAILURE);
}

APART static void register_a_crash(void) {
    require(tn_on_reclaim(self, new_node(self, 0), crash, NULL));
}

static void crash_in_a_callback(void) {
    signal(fault_signal, report_crash);
    signal(SIGTERM, report_crash);
    open_heap("max_heap=8M");
    register_a_crash();
    close_heap();
    _exit(EXIT_FAILURE);
}

static void our_threads_take_faults_and_no_other_signals(void) {
    static const int FAULTS[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};
    for (size_t i = 0; i < COUNT(FAULTS); i++) {
        fault_signal = FAULTS[i];
        assert_child_succeeds(crash_in_a_callback);
    }
}

static pthread_t main_thread;

static void say_goodbye(void) {
    fputs(stopping ? "after the last thread" : "too early", stderr);
}

static void *outlive_main(void *unused) {
    pthread_join(main_thread, NULL);
    /* The watcher must look, and see this thread, which has not attached yet. It sleeps between looks. */
    await_true(sleeps_of_threads("tenure-exit") >= 3);
    static atomic_int deaths;
    tn_thread *t = tn_attach(heap);
    require(tn_on_reclaim(t, new_node(t, 0), count_call, &deaths));
    tn_collect(t, TN_FULL);
    stopping = true;
    return unused;
}

static void end_the_main_thread(void) {
    open_heap("gc_threads=2");
    main_thread = pthread_self();
    pthread_t last;
    require(atexit(say_goodbye) == 0 && pthread_create(&last, NULL, outlive_main, NULL) == 0);
    pthread_exit(NULL);
}

static void the_process_ends_with_the_hosts_last_thread(void) {
    if (SANITIZED)
        skip(); /* ThreadSanitizer has a thread of its own, and LeakSanitizer misses the first one's stack */
    outcome child = assert_child_succeeds(end_the_main_thread);
    assert_contains(child.errors, "after the last thread");
}

static atomic_int rounds_after_exit;
static atomic_bool is_exiting;

static void *work_for_ever(void *unused) {
    tn_thread *t = tn_attach(heap);
    require(t);
    for (;; rounds_after_exit += is_exiting) {
        tn_collect(t, TN_YOUNG);
        tn_detach(t);
        require((t = tn_attach(heap)));
    }
    return unused;
}

/* Streams are flushed after the destructors have run. */
static ssize_t flush_slowly(void *unused, const char *text, size_t size) {
    (void)unused;
    is_exiting = true;
    await_true(rounds_after_exit >= 3);
    return write(STDERR_FILENO, text, size);
}

static void exit_beside_a_worker(void) {
    open_heap("max_heap=8M");
    tn_detach(self);
    pthread_t worker;
    FILE *slow = fopencookie(NULL, "w", (cookie_io_functions_t){.write = flush_slowly});
    require(slow && fputs("flushed", slow) >= 0 && pthread_create(&worker, NULL, work_for_ever, NULL) == 0);
    exit(0);
}

static void threads_keep_their_heap_while_the_process_exits(void) {
    if (SANITIZED)
        skip(); /* they report the thread that is left */
    assert_contains(assert_child_succeeds(exit_beside_a_worker).errors, "flushed");
}

RUN_TESTS(TEST(threads_keep_their_heap_while_the_process_exits), TEST(a_heap_works_without_proc),
          TEST(the_collector_is_not_pinned_with_its_creator),
          TEST(our_threads_take_faults_and_no_other_signals),
          TEST(the_process_ends_with_the_hosts_last_thread))
