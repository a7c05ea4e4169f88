#include "base/limits.h"

#include "base/system.h"

#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { TEXT_MAX = 4096, LIMIT_TEXT_MAX = 64 };

/* Leaves `text` empty if the file cannot be read. */
static void read_text(char *text, size_t capacity, const char *folder, const char *name) {
    char path[PATH_MAX];
    size_t used = 0;
    bool fits = snprintf(path, sizeof path, "%s/%s", folder, name) < (int)sizeof path;
    int file = fits ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (file >= 0) {
        for (ssize_t got; (got = read(file, text + used, capacity - 1 - used)) > 0;)
            used += (size_t)got;
        close(file);
    }
    text[used] = '\0';
}

/* The first number in a file, and in `second` the next. 0 stands for "max", -1 and a missing file alike. */
static uint64_t read_limit(const char *folder, const char *name, uint64_t *second) {
    char text[LIMIT_TEXT_MAX];
    read_text(text, sizeof text, folder, name);
    if (text[0] < '0' || text[0] > '9')
        return 0;
    char *rest;
    uint64_t first = strtoull(text, &rest, 10);
    if (second)
        *second = strtoull(rest, NULL, 10);
    return first;
}

/* The number after `label` in a file, or 0. */
static uint64_t read_labelled(const char *folder, const char *name, const char *label) {
    char text[TEXT_MAX];
    read_text(text, sizeof text, folder, name);
    const char *found = strstr(text, label);
    return found ? strtoull(found + strlen(label), NULL, 10) : 0;
}

static void limit_memory(machine_limits *limits, uint64_t bytes) {
    if (bytes && bytes < limits->memory)
        limits->memory = bytes;
}

static void limit_cpus(machine_limits *limits, uint64_t quota, uint64_t period) {
    if (quota && period && (quota - 1) / period < limits->cpus)
        limits->cpus = (unsigned)((quota - 1) / period) + 1;
}

/* The two versions' files have different names, so one folder can be asked for all of them. */
static void apply_group(machine_limits *limits, const char *folder) {
    uint64_t period = 0;
    uint64_t quota = read_limit(folder, "cpu.max", &period);
    limit_cpus(limits, quota, period);
    limit_memory(limits, read_limit(folder, "memory.max", NULL));
    limit_memory(limits, read_limit(folder, "memory.high", NULL));

    limit_cpus(limits, read_limit(folder, "cpu.cfs_quota_us", NULL),
               read_limit(folder, "cpu.cfs_period_us", NULL));
    limit_memory(limits, read_limit(folder, "memory.limit_in_bytes", NULL));
    /* It covers the ancestors that a container cannot see. */
    limit_memory(limits, read_labelled(folder, "memory.stat", "hierarchical_memory_limit "));
}

static void apply_ancestry(machine_limits *limits, char *folder, size_t mount_length) {
    for (char *end = strchr(folder, '\0'); end; end = strrchr(folder + mount_length, '/')) {
        *end = '\0';
        apply_group(limits, folder);
    }
}

/* A container may have its own group at the mount point, and still be told the path from the machine's root.
 * The process's folder is then the longest tail of that path that exists there. */
static void apply_hierarchy(machine_limits *limits, const char *root, const char *controllers,
                            const char *group) {
    for (const char *tail = group;; tail = strchrnul(tail + 1, '/')) {
        char folder[PATH_MAX];
        int length = snprintf(folder, sizeof folder, "%s/sys/fs/cgroup/%s%s", root, controllers, tail);
        if (length >= (int)sizeof folder)
            return;
        bool found = !*tail || access(folder, F_OK) == 0;
        if (found || tail == group)
            apply_ancestry(limits, folder, (size_t)length - strlen(tail));
        if (found)
            return;
    }
}

/* Each line is "id:controllers:group". Version 2 names no controller. */
static void apply_cgroups(machine_limits *limits, const char *root) {
    char text[TEXT_MAX];
    read_text(text, sizeof text, root, "proc/self/cgroup");
    if (!text[0]) /* without /proc, the mount points are all there is to go by */
        snprintf(text, sizeof text, "::\n:memory:\n:cpu:");
    for (char *rest = text; rest;) {
        char *group = strsep(&rest, "\n");
        strsep(&group, ":");
        const char *controllers = strsep(&group, ":");
        if (!group)
            continue;
        if (!*controllers || strstr(controllers, "memory") || strstr(controllers, "cpu"))
            apply_hierarchy(limits, root, controllers, group);
        if (strstr(controllers, "cpuacct")) /* mounted under either order of the names, and linked as "cpu" */
            apply_hierarchy(limits, root, "cpu", group);
    }
}

static uint64_t resource_limit(unsigned resource) {
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 ? limit.rlim_cur : RLIM_INFINITY;
}

static void apply_memory(machine_limits *limits, const char *root) {
    enum { STRICT_OVERCOMMIT = 2 };
    uint64_t installed = read_labelled(root, "proc/meminfo", "MemTotal:") * KIB;
    limits->memory = installed ? installed : (uint64_t)sysconf(_SC_PHYS_PAGES) * page_size();
    limit_memory(limits, resource_limit(RLIMIT_DATA));
    if (read_limit(root, "proc/sys/vm/overcommit_memory", NULL) == STRICT_OVERCOMMIT)
        limit_memory(limits, read_labelled(root, "proc/meminfo", "CommitLimit:") * KIB);
}

static unsigned allowed_cpus(void) {
    cpu_set_t mask;
    long count = process_cpus(&mask) ? CPU_COUNT(&mask) : sysconf(_SC_NPROCESSORS_ONLN);
    return count > 1 ? (unsigned)count : 1;
}

machine_limits machine_limits_read(const char *root) {
    machine_limits limits = {.cpus = allowed_cpus()};
    apply_memory(&limits, root);
    apply_cgroups(&limits, root);
    return limits;
}

bool address_space_is_limited(void) {
    return resource_limit(RLIMIT_AS) != UINT64_MAX || resource_limit(RLIMIT_DATA) != UINT64_MAX;
}

uint64_t address_space_left(void) {
    uint64_t limit = resource_limit(RLIMIT_AS);
    return limit == RLIM_INFINITY ? UINT64_MAX
                                  : excess(limit, read_limit("/proc/self", "statm", NULL) * page_size());
}

unsigned live_threads(const char *root) {
    char text[TEXT_MAX];
    read_text(text, sizeof text, root, "proc/self/status");
    bool first_has_ended = strstr(text, "\nState:\tZ"); /* it is listed until all the others have */
    uint64_t listed = read_labelled(root, "proc/self/status", "\nThreads:");
    return listed ? (unsigned)listed - first_has_ended : UINT_MAX;
}
