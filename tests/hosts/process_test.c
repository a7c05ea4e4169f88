/* Hosts with limits on their memory, with no /proc, pinned to a processor, or without a main thread. */
#include "base/system.h"
#include "tests/collector/process.h"
#include "tests/collector/support.h"

#include <dirent.h>
#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { NOT_ALLOWED = 77, LENGTH = 3000 };

static void assert_child_succeeds_if_allowed(void (*body)(void)) {
    outcome child = run_in_child(body);
    if (WIFEXITED(child.status) && WEXITSTATUS(child.status) == NOT_ALLOWED)
        skip();
    if (child.status != 0)
        fail_msg("the child ended with status %#x: %s", child.status, child.errors);
}

static void set_limit(unsigned resource, size_t bytes) {
    require(setrlimit(resource, &(struct rlimit){bytes, bytes}) == 0);
}

static size_t room;
static const char *sizing;

static void share_the_address_space(void) {
    set_limit(RLIMIT_AS, address_space_bytes() + room);
    size_t before = address_space_bytes();
    heap = tn_heap_create(sizing, NULL);
    require(heap && stat_of("heap.max") >= room / 4);
    require(address_space_bytes() - before < room / 100 * 55 + 32 * MB); /* with its tables and its thread */
}

static void a_heap_leaves_its_host_half_the_address_space(void) {
    skip_unless_native();
    for (room = 200 * MB, sizing = NULL; room <= 8192 * MB; room += room / 2)
        assert_child_succeeds(share_the_address_space);
    room = 1024 * MB;
    sizing = "max_heap=450M";
    assert_child_succeeds(share_the_address_space);
}

static void *attach_and_stay(void *attached) {
    tn_thread *t = tn_attach(heap);
    require(t);
    tn_blocking_begin(t);
    ++*(atomic_int *)attached;
    for (;;)
        pause();
}

static void attach_threads_in_turn(void) {
    set_limit(RLIMIT_AS, address_space_bytes() + room);
    heap = tn_heap_create(NULL, NULL);
    size_t before = address_space_bytes();
    pthread_attr_t small;
    require(heap && pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, MB) == 0);
    for (atomic_int attached = 0; attached < 4;) {
        int started = attached + 1;
        require(pthread_create(&(pthread_t){0}, &small, attach_and_stay, &attached) == 0);
        await_true(atomic_load(&attached) >= started);
    }
    require(address_space_bytes() - before < room / 8);
    _exit(0);
}

static void attaching_threads_do_not_spend_that_half_on_malloc_arenas(void) {
    skip_unless_native();
    room = 480 * MB;
    assert_child_succeeds(attach_threads_in_turn);
}

static atomic_bool limited;
static size_t ample_room;
static bool one_arena;

static void *attach_once_limited(void *unused) {
    while (!limited)
        nap();
    tn_thread *t = tn_attach(heap);
    require(t || room < ample_room);
    return unused;
}

static void attach_with_little_room(void) {
    ample_room = one_arena ? 64 * MB : 600 * MB; /* each of glibc's arenas may take 128 MB */
    if (one_arena)
        mallopt(M_ARENA_MAX, 1);
    open_heap("max_heap=16M");
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT(threads); i++)
        require(pthread_create(&threads[i], NULL, attach_once_limited, NULL) == 0);
    set_limit(RLIMIT_AS, address_space_bytes() + room);
    limited = true;
    for (size_t i = 0; i < COUNT(threads); i++)
        pthread_join(threads[i], NULL);
}

static void attaching_without_memory_fails_cleanly(void) {
    skip_unless_native();
    for (int round = 0; round < 6; round++, one_arena = !one_arena)
        for (room = 0; room < 1024 * MB; room = room * 3 + 64 * KB)
            assert_child_succeeds(attach_with_little_room);
}

static void make_a_spike(size_t bytes) {
    for (size_t i = 0; i < 8; i++)
        make_bytes(i, bytes / 8);
}

static void let_the_spike_go(void) {
    for (size_t i = 0; i < 8; i++)
        set_root(i, NULL);
    tn_detach(self); /* no stale word may hold on to a part */
    while (stat_of("heap.committed") > 8 * MB)
        nap_awaiting("the memory to be returned");
    self = tn_attach(heap);
}

static void lock_memory(void) {
    open_heap("max_heap=1G,uncommit_delay_ms=1,verify=off,gc_threads=1");
    if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        _exit(NOT_ALLOWED);
    size_t resident = resident_bytes();
    require(resident < 256 * MB); /* what the allocators and the threads' stacks had mapped */
    make_a_spike(128 * MB);
    require(resident_bytes() > resident + 100 * MB);
    let_the_spike_go();
    AWAIT(resident_bytes() < resident + 32 * MB);
    make_list(0, 100UL * LENGTH, DENSE);
    require(is_list(self, root(0), 100UL * LENGTH));
}

static void mlockall_locks_only_what_the_heap_uses(void) {
    skip_unless_native();
    assert_child_succeeds_if_allowed(lock_memory);
}

/* An upper bound on a core dump: all that can be read, and is not marked "dd". */
static size_t dumpable_bytes(void) {
    FILE *maps = fopen("/proc/self/smaps", "r");
    size_t total = 0, size = 0;
    for (char line[4096]; maps && fgets(line, sizeof line, maps);) {
        if (strncmp(line, "Size:", 5) == 0)
            size = strtoul(line + 5, NULL, 10) * KB;
        if (strncmp(line, "VmFlags:", 8) == 0 && strstr(line, " rd") && !strstr(line, " dd"))
            total += size;
    }
    require(maps && fclose(maps) == 0);
    return total;
}

static void commit_charge_and_core_dumps_follow_the_heap_up_and_down(void) {
    skip_unless_native();
    size_t (*const measures[])(void) = {charged_bytes, dumpable_bytes};
    for (size_t i = 0; i < COUNT(measures); i++) {
        close_heap();
        size_t before = measures[i]();
        open_heap("max_heap=16G,uncommit_delay_ms=1,verify=off,gc_threads=1");
        assert_true(measures[i]() < before + 80 * MB);
        size_t idle = measures[i]();
        make_a_spike(128 * MB);
        assert_true(measures[i]() > idle + 110 * MB);
        let_the_spike_go();
        AWAIT(measures[i]() < idle + 40 * MB);
    }
}

/* Returns the bytes of pinned blocks that there was room for. */
static size_t fill_under_a_limit_on_data(const char *options, size_t block_bytes) {
    set_limit(RLIMIT_DATA, charged_bytes() + 128 * MB);
    require((heap = tn_heap_create(options, NULL)) && (self = tn_attach(heap)));
    const tn_type *type = tn_type_define(heap, &(tn_layout){.name = "bytes", .element_size = 1}, NULL);
    size_t filled = 0;
    for (void *block; (block = tn_new_array(self, type, block_bytes - HEADER)) && tn_pin(self, block);)
        filled += block_bytes;
    return filled;
}

static void fill_the_default_heap(void) {
    require(fill_under_a_limit_on_data(NULL, 4 * MB) >= 48 * MB);
    void *volatile hosts = malloc(8 * MB);
    require(hosts);
    free(hosts);
}

static void the_default_heap_fits_a_limit_on_data(void) {
    skip_unless_native();
    assert_child_succeeds(fill_the_default_heap);
}

static void fill_an_oversized_heap(void) {
    require(fill_under_a_limit_on_data("max_heap=1G,gc_threads=1", room) >= 48 * MB && tn_verify(self, NULL));
}

/* The kernel refuses in the same way under strict overcommit. */
static void allocation_returns_null_when_the_kernel_refuses_memory(void) {
    skip_unless_native();
    for (room = 16 * KB; room <= 4 * MB; room *= 256)
        assert_child_succeeds(fill_an_oversized_heap);
}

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

/* Those that fork come first, while the process has one thread. */
RUN_TESTS(TEST(a_heap_leaves_its_host_half_the_address_space),
          TEST(attaching_threads_do_not_spend_that_half_on_malloc_arenas),
          TEST(attaching_without_memory_fails_cleanly), TEST(mlockall_locks_only_what_the_heap_uses),
          TEST(the_default_heap_fits_a_limit_on_data),
          TEST(allocation_returns_null_when_the_kernel_refuses_memory), TEST(a_heap_works_without_proc),
          TEST(the_collector_is_not_pinned_with_its_creator),
          TEST(our_threads_take_faults_and_no_other_signals),
          TEST(the_process_ends_with_the_hosts_last_thread),
          TEST(commit_charge_and_core_dumps_follow_the_heap_up_and_down))
