#include "base/limits.h"
#include "tests/policies/support.h"

#include <limits.h>
#include <sched.h>
#include <stdio.h>

#define GIB (UINT64_C(1) << 30)

static const char MEMINFO[] = "MemTotal:       8388608 kB\nMemFree:        1024 kB\n";

static unsigned affinity(void) {
    cpu_set_t mask;
    assert_int_equal(sched_getaffinity(0, sizeof mask, &mask), 0);
    return (unsigned)CPU_COUNT(&mask);
}

static void assert_limits(const char *root, uint64_t memory, unsigned cpus) {
    machine_limits limits = machine_limits_read(root);
    assert_int_equal(limits.memory, memory);
    assert_int_equal(limits.cpus, cpus < affinity() ? cpus : affinity());
}

static void version_2_takes_the_tightest_ancestor(void **state) {
    (void)state;
    put_file("v2/proc/meminfo", MEMINFO);
    put_file("v2/proc/self/cgroup", "0::/pods/web\n");
    put_file("v2/sys/fs/cgroup/pods/web/memory.max", "max\n");
    put_file("v2/sys/fs/cgroup/pods/web/cpu.max", "max 100000\n");
    put_file("v2/sys/fs/cgroup/pods/other/memory.max", "4096\n");
    assert_limits("v2", 8 * GIB, affinity());

    put_file("v2/sys/fs/cgroup/pods/web/memory.max", "2147483648\n");
    put_file("v2/sys/fs/cgroup/pods/web/cpu.max", "100001 100000\n");
    assert_limits("v2", 2 * GIB, 2);

    put_file("v2/sys/fs/cgroup/pods/memory.high", "1073741824\n");
    put_file("v2/sys/fs/cgroup/pods/cpu.max", "10000 100000\n");
    assert_limits("v2", 2 * GIB, 1);
    assert_int_equal(machine_limits_read("v2").soft_memory, GIB);
}

static void version_1_in_a_container_reads_the_mount_point(void **state) {
    (void)state;
    put_file("v1/proc/meminfo", MEMINFO);
    put_file("v1/proc/self/cgroup", "5:memory:/docker/abc\n3:cpuacct,cpu:/docker/abc\n1:name=systemd:/\n");
    put_file("v1/sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n");
    put_file("v1/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1\n");
    put_file("v1/sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000\n");
    assert_limits("v1", 8 * GIB, affinity());

    put_file("v1/sys/fs/cgroup/memory/memory.limit_in_bytes", "1073741824\n");
    put_file("v1/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "100000\n");
    assert_limits("v1", GIB, 1);
}

static void version_1_reads_the_limit_of_hidden_ancestors(void **state) {
    (void)state;
    put_file("hidden/proc/meminfo", MEMINFO);
    put_file("hidden/proc/self/cgroup", "5:memory:/pod/container\n");
    put_file("hidden/sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n");
    put_file("hidden/sys/fs/cgroup/memory/memory.stat",
             "cache 0\nhierarchical_memory_limit 1073741824\nhierarchical_memsw_limit 4096\n");
    assert_limits("hidden", GIB, affinity());
}

static void a_group_nested_in_a_containers_own_is_found(void **state) {
    (void)state;
    put_file("nested/proc/meminfo", MEMINFO);
    put_file("nested/proc/self/cgroup", "5:memory:/docker/abc/system/web\n0::/docker/abc/system/web\n");
    put_file("nested/sys/fs/cgroup/memory/memory.limit_in_bytes", "4294967296\n");
    put_file("nested/sys/fs/cgroup/memory/web/memory.limit_in_bytes", "4096\n");
    put_file("nested/sys/fs/cgroup/memory/system/web/memory.limit_in_bytes", "2147483648\n");
    assert_limits("nested", 2 * GIB, affinity());

    put_file("nested/sys/fs/cgroup/system/web/cpu.max", "50000 100000\n");
    put_file("nested/sys/fs/cgroup/system/memory.max", "1073741824\n");
    assert_limits("nested", GIB, 1);
}

static void files_of_any_length_are_read_whole(void **state) {
    (void)state;
    char text[20000];
    put_file("long/proc/meminfo", MEMINFO);
    snprintf(text, sizeof text, "7:pids:/%09000d\n5:memory:/%05000d/web\n0::/web\n", 0, 0);
    put_file("long/proc/self/cgroup", text);
    put_file("long/sys/fs/cgroup/memory/web/memory.limit_in_bytes", "1073741824\n");
    put_file("long/sys/fs/cgroup/web/cpu.max", "50000 100000\n");
    assert_limits("long", GIB, 1);

    snprintf(text, sizeof text, "State:\tS (sleeping)\nGroups:\t%09000d\nThreads:\t3\n", 0);
    put_file("long/proc/self/status", text);
    assert_int_equal(live_threads("long"), 3);
}

static void without_proc_the_mount_points_are_read(void **state) {
    (void)state;
    put_file("jail/sys/fs/cgroup/memory/memory.limit_in_bytes", "268435456\n");
    assert_limits("jail", GIB / 4, affinity());
}

static void the_commit_limit_counts_only_when_it_is_strict(void **state) {
    (void)state;
    put_file("strict/proc/meminfo", "MemTotal: 8388608 kB\nCommitLimit: 4194304 kB\n");
    put_file("strict/proc/sys/vm/overcommit_memory", "0\n");
    assert_limits("strict", 8 * GIB, affinity());
    put_file("strict/proc/sys/vm/overcommit_memory", "2\n");
    assert_limits("strict", 4 * GIB, affinity());
}

static void a_first_thread_that_has_ended_is_not_live(void **state) {
    (void)state;
    put_file("ended/proc/self/status", "Name:\tState: Z\nState:\tS (sleeping)\nThreads:\t3\n");
    assert_int_equal(live_threads("ended"), 3);
    put_file("ended/proc/self/status", "Name:\tserver\nState:\tZ (zombie)\nThreads:\t3\n");
    assert_int_equal(live_threads("ended"), 2);
    assert_int_equal(live_threads("missing"), UINT_MAX);
}

static void odd_or_missing_files_limit_nothing(void **state) {
    (void)state;
    put_file("odd/proc/meminfo", MEMINFO);
    put_file("odd/proc/self/cgroup", "nonsense\n\n0::/\n");
    put_file("odd/sys/fs/cgroup/memory.max", "");
    put_file("odd/sys/fs/cgroup/cpu.max", "50000 0\n");
    assert_limits("odd", 8 * GIB, affinity());

    machine_limits bare = machine_limits_read("missing");
    assert_true(bare.memory > 0 && bare.memory >= machine_limits_read("").memory);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(version_2_takes_the_tightest_ancestor),
        cmocka_unit_test(version_1_in_a_container_reads_the_mount_point),
        cmocka_unit_test(version_1_reads_the_limit_of_hidden_ancestors),
        cmocka_unit_test(a_group_nested_in_a_containers_own_is_found),
        cmocka_unit_test(files_of_any_length_are_read_whole),
        cmocka_unit_test(without_proc_the_mount_points_are_read),
        cmocka_unit_test(the_commit_limit_counts_only_when_it_is_strict),
        cmocka_unit_test(a_first_thread_that_has_ended_is_not_live),
        cmocka_unit_test(odd_or_missing_files_limit_nothing),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
