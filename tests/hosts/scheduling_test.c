/* The priority and the processors of the library's threads, whichever thread of the host first needs them. */
#include "base/system.h"
#include "tests/collector/process.h"
#include "tests/collector/support.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { NOBODY = 65534, LOWEST = 19 };

/* Visits the library's threads, among which must be those that start on demand. */
static void for_our_threads(void (*visit)(pid_t)) {
    unsigned on_demand = 0;
    DIR *threads = opendir("/proc/self/task");
    require(threads);
    for (struct dirent *entry; (entry = readdir(threads));) {
        char name[THREAD_NAME_SIZE];
        pid_t tid = (pid_t)strtol(entry->d_name, NULL, 10);
        thread_name(tid, name);
        if (strncmp(name, "tenure", strlen("tenure")) == 0)
            visit(tid);
        on_demand += strcmp(name, "tenure-reclaim") == 0 || strcmp(name, "tenure-worker") == 0;
    }
    require(closedir(threads) == 0 && on_demand == 2);
}

static void need_every_thread(tn_thread *t) {
    static atomic_int deaths;
    require(tn_on_reclaim(t, new_node(t, 0), count_call, &deaths));
    make_garbage(t, 8 * MB);
    tn_collect(t, TN_FULL);
}

static void *work_in_the_background(void *unused) {
    require(setpriority(PRIO_PROCESS, 0, LOWEST) == 0);
    require(sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0}) == 0);
    tn_thread *t = tn_attach(heap);
    require(t);
    need_every_thread(t);
    tn_detach(t);
    return unused;
}

static void require_my_priority(pid_t tid) {
    require(getpriority(PRIO_PROCESS, (id_t)tid) == getpriority(PRIO_PROCESS, 0));
    require(sched_getscheduler(tid) == sched_getscheduler(0));
}

/* Without privilege, a thread that began with a low priority would keep it. */
static void serve_a_background_thread(void) {
    require(geteuid() != 0 || setuid(NOBODY) == 0);
    open_heap("gc_threads=2");
    run_unattached(work_in_the_background);
    for_our_threads(require_my_priority);
    _exit(0);
}

static void our_threads_have_the_priority_of_the_heaps_creator(void) {
    assert_child_succeeds(serve_a_background_thread);
}

static void serve_one_in_a_child(void) {
    open_heap("gc_threads=2");
    pid_t child = fork();
    if (child == 0) {
        run_unattached(work_in_the_background);
        for_our_threads(require_my_priority);
        _exit(0);
    }
    assert_exits_cleanly(child);
}

static void *try_to_regain_priority(void *allowed) {
    int before = getpriority(PRIO_PROCESS, 0);
    *(bool *)allowed = setpriority(PRIO_PROCESS, 0, LOWEST) == 0 && setpriority(PRIO_PROCESS, 0, before) == 0;
    return NULL;
}

static void in_a_child_they_have_that_of_the_thread_that_forked(void) {
    need_threads_in_children();
    bool allowed = false;
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, try_to_regain_priority, &allowed), 0);
    pthread_join(thread, NULL);
    if (!allowed || system_calls_are_filtered())
        skip();
    assert_child_succeeds(serve_one_in_a_child);
}

static cpu_set_t one_processor;

static void confine(pid_t tid) {
    require(sched_setaffinity(tid, sizeof one_processor, &one_processor) == 0);
}

static void require_confined(pid_t tid) {
    cpu_set_t mask;
    require(sched_getaffinity(tid, sizeof mask, &mask) == 0 && CPU_EQUAL(&mask, &one_processor));
}

/* As `taskset -a -p` does. */
static void confine_a_running_process(void) {
    open_heap("gc_threads=2");
    CPU_SET(sched_getcpu(), &one_processor);
    DIR *threads = opendir("/proc/self/task");
    for (struct dirent *entry; threads && (entry = readdir(threads));)
        confine((pid_t)strtol(entry->d_name, NULL, 10));
    require(threads && closedir(threads) == 0);
    need_every_thread(self);
    for_our_threads(require_confined);
}

static void later_threads_stay_where_an_operator_put_the_process(void) {
    assert_child_succeeds(confine_a_running_process);
}

RUN_TESTS(TEST(our_threads_have_the_priority_of_the_heaps_creator),
          TEST(later_threads_stay_where_an_operator_put_the_process),
          TEST(in_a_child_they_have_that_of_the_thread_that_forked))
