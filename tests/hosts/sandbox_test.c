/* Hosts whose system calls are filtered, refused or ignored. Each child filters its own. */
#include "base/system.h"
#include "tests/collector/process.h"
#include "tests/collector/support.h"

#include <errno.h>
#include <seccomp.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LENGTH = 3000, DONTNEED_LOCKED = 24, CALLS = 1024 };

typedef bool call_set[CALLS];

static call_set in_manual, in_systemd;

/* A name that this architecture lacks has a negative number. */
static void add_call(call_set calls, const char *name) {
    int number = seccomp_syscall_resolve_name(name);
    if (number >= 0 && number < CALLS)
        calls[number] = true;
}

/* The table under "Sandboxes" has its calls in backquotes. */
static void read_manual(void) {
    FILE *page = fopen(SOURCE_FOLDER "/docs/hosts.md", "r");
    assert_non_null(page);
    bool in_section = false;
    for (char line[1024]; fgets(line, sizeof line, page);) {
        in_section = *line == '#' ? strcmp(line, "## Sandboxes\n") == 0 : in_section;
        for (char *rest = line; in_section && *line == '|' && strsep(&rest, "`") && rest;)
            add_call(in_manual, strsep(&rest, "`"));
    }
    fclose(page);
}

static void read_systemds_set(void) {
    FILE *list = fopen(SOURCE_FOLDER "/tests/hosts/system_service.txt", "r");
    assert_true(list && fscanf(list, "#%*[^\n]") == 0);
    for (char name[64]; fscanf(list, "%63s", name) == 1;)
        add_call(in_systemd, name);
    fclose(list);
}

static scmp_filter_ctx new_filter(uint32_t action) {
    scmp_filter_ctx filter = seccomp_init(action);
    require(filter && seccomp_attr_set(filter, SCMP_FLTATR_CTL_TSYNC, 1) == 0);
    return filter;
}

static void allow_only(const call_set calls, uint32_t otherwise) {
    scmp_filter_ctx filter = new_filter(otherwise);
    for (int number = 0; number < CALLS; number++)
        if (calls[number])
            require(seccomp_rule_add(filter, SCMP_ACT_ALLOW, number, 0) == 0);
    require(seccomp_load(filter) == 0);
}

static void answer(int call, unsigned error) {
    scmp_filter_ctx filter = new_filter(SCMP_ACT_ALLOW);
    require(seccomp_rule_add(filter, SCMP_ACT_ERRNO(error), call, 0) == 0 && seccomp_load(filter) == 0);
}

/* The first thread's stack must be found to have grown. */
APART static void allocate_deep_down(void) {
    volatile char frame[600 * KB];
    frame[0] = 0;
    make_list(0, LENGTH, SPARSE);
    collect(TN_YOUNG);
    require(!frame[0]);
}

static void make_some_garbage(tn_thread *t, void *unused) {
    (void)unused;
    make_garbage(t, MB);
}

static char options[4096], snapshot[1024];

static void use_every_part(void) {
    static atomic_int deaths;
    tn_heap_destroy(tn_heap_create(NULL, NULL));
    open_heap("%s", options);
    allocate_deep_down();
    spawn(make_some_garbage, NULL);
    join_threads();
    require(tn_on_reclaim(self, new_node(self, 0), count_call, &deaths));
    make_bytes(1, 8 * MB);
    set_root(1, NULL);
    collect(TN_OLD);
    collect(TN_FULL);
    require(tn_snapshot(self, snapshot, NULL) && is_list(self, root(0), LENGTH));
    require(tn_heap_profile(heap, snapshot, NULL) && tn_metrics(heap, NULL, 0));
    require(tn_heap_set(heap, "gc_threads=3,max_heap=48M", NULL));
    tn_trim(self);
    close_heap();
    require(deaths == 1);
    _exit(0);
}

static void assert_works(void (*sandboxed)(void)) {
    snprintf(snapshot, sizeof snapshot, "%s", scratch_path("snapshot"));
    snprintf(options, sizeof options, "gc_threads=2,uncommit_delay_ms=1,log=%s,profile=%s",
             scratch_path("log"), scratch_path("profile"));
    read_manual();
    read_systemds_set();
    assert_child_succeeds(sandboxed);
}

/* With a thread that is pinned, the library would like to set the affinity of its own. */
static void run_as_a_service(void) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    require(sched_setaffinity(0, sizeof one, &one) == 0);
    allow_only(in_systemd, SCMP_ACT_KILL_PROCESS);
    use_every_part();
}

static void a_heap_works_under_systemds_filter(void) {
    assert_works(run_as_a_service);
}

static void run_by_the_manual(void) {
    allow_only(in_manual, SCMP_ACT_KILL_PROCESS);
    use_every_part();
}

/* If this fails with SIGSYS, `strace -f` shows the call that the manual lacks. */
static void the_manual_lists_every_call_and_systemd_allows_them(void) {
    assert_works(run_by_the_manual);
    for (int number = 0; number < CALLS; number++)
        if (in_manual[number] && !in_systemd[number])
            fail_msg("systemd forbids %s", seccomp_syscall_resolve_num_arch(SCMP_ARCH_NATIVE, number));
}

/* Docker answers clone3 with ENOSYS, and what it does not list with EPERM, as it once did process_vm_readv.
 */
static void run_in_a_container(void) {
    answer(SCMP_SYS(clone3), ENOSYS);
    answer(SCMP_SYS(process_vm_readv), EPERM);
    allow_only(in_manual, SCMP_ACT_ERRNO(EPERM));
    use_every_part();
}

static void a_heap_works_with_dockers_errors(void) {
    assert_works(run_in_a_container);
}

static int advice;     /* the one that is answered without being taken, or -1 for all */
static unsigned error; /* the answer */
static bool locked;

static void require_discard_zeroes(char *block, size_t size, size_t from, size_t to) {
    memset(block, 'x', size);
    memory_discard(block + from, to - from);
    for (size_t i = 0; i < size; i++)
        require(block[i] == (i >= from && i < to ? 0 : 'x'));
}

/* The filter comes only after the advice has been seen to work. */
static void discard_in_vain(void) {
    size_t page = page_size(), size = 4 * page;
    char *block = memory_reserve(size, 0);
    require(block && (!locked || mlock(block, size) == 0));
    require_discard_zeroes(block, size, page, 3 * page);
    scmp_filter_ctx filter = new_filter(SCMP_ACT_ALLOW);
    require(seccomp_rule_add(filter, SCMP_ACT_ERRNO(error), SCMP_SYS(madvise), advice >= 0,
                             SCMP_A2(SCMP_CMP_EQ, (scmp_datum_t)advice, 0)) == 0);
    require(seccomp_load(filter) == 0);
    require_discard_zeroes(block, size, page, 3 * page);
    require_discard_zeroes(block, size, 100, size - 100);
    require_discard_zeroes(block, size, 100, 200);
}

static void discarded_memory_is_zero_whatever_the_kernel_does(void) {
    static const int ADVICE[] = {MADV_DONTNEED, DONTNEED_LOCKED, -1};
    for (size_t i = 0; i < 4 * COUNT(ADVICE); i++) {
        advice = ADVICE[i / 4];
        error = i & 1 ? EINVAL : 0;
        locked = i & 2;
        assert_child_succeeds(discard_in_vain);
    }
}

RUN_TESTS(TEST(a_heap_works_under_systemds_filter), TEST(the_manual_lists_every_call_and_systemd_allows_them),
          TEST(a_heap_works_with_dockers_errors), TEST(discarded_memory_is_zero_whatever_the_kernel_does))
