#include "base/limits.h"
#include "tests/policies/support.h"

#include <sched.h>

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
    assert_limits("v2", GIB, 1);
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
        cmocka_unit_test(odd_or_missing_files_limit_nothing),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
