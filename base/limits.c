#include "base/limits.h"

#include "base/system.h"

#include <errno.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static _Thread_local bool missed_a_file; /* that may be there */

static FILE *open_in(const char *folder, const char *name) {
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/%s", folder, name) >= (int)sizeof path)
        return NULL;
    FILE *file = fopen(path, "re");
    missed_a_file |= !file && (errno == EMFILE || errno == ENFILE || errno == ENOMEM);
    return file;
}

/* The first line of a file that begins with `label`, or NULL. The caller frees it. Neither has a bound: a
 * process may be in any number of groups. */
static char *read_line(const char *folder, const char *name, const char *label) {
    FILE *file = open_in(folder, name);
    char *line = NULL;
    bool found = false;
    for (size_t capacity = 0; file && !found && getline(&line, &capacity, file) > 0;)
        found = strncmp(line, label, strlen(label)) == 0;
    if (file)
        (void)fclose(file);
    if (found)
        return line;
    free(line);
    return NULL;
}

/* The first number in a file, and in `second` the next. 0 stands for "max", -1 and a missing file alike. */
static uint64_t read_limit(const char *folder, const char *name, uint64_t *second) {
    char *line = read_line(folder, name, ""), *rest = NULL;
    uint64_t first = line && *line >= '0' && *line <= '9' ? strtoull(line, &rest, 10) : 0;
    if (rest && second)
        *second = strtoull(rest, NULL, 10);
    free(line);
    return first;
}

/* The number after `label` in a file, or 0. */
static uint64_t read_labelled(const char *folder, const char *name, const char *label) {
    char *line = read_line(folder, name, label);
    uint64_t number = line ? strtoull(line + strlen(label), NULL, 10) : 0;
    free(line);
    return number;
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
    limit_memory(limits, read_limit(folder, "memory.max", /*second=*/NULL));
    uint64_t high = read_limit(folder, "memory.high", /*second=*/NULL);
    if (high)
        limits->soft_memory = lesser(limits->soft_memory, high);

    limit_cpus(limits, read_limit(folder, "cpu.cfs_quota_us", /*second=*/NULL),
               read_limit(folder, "cpu.cfs_period_us", /*second=*/NULL));
    limit_memory(limits, read_limit(folder, "memory.limit_in_bytes", /*second=*/NULL));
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
        bool fits = length < (int)sizeof folder, found = !*tail || (fits && access(folder, F_OK) == 0);
        if (fits && (found || tail == group))
            apply_ancestry(limits, folder, (size_t)length - strlen(tail));
        if (found)
            return;
    }
}

/* The line is "id:controllers:group". Version 2 names no controller. */
static void apply_membership(machine_limits *limits, const char *root, char *line) {
    char *group = strsep(&line, "\n");
    strsep(&group, ":");
    const char *controllers = strsep(&group, ":");
    if (!group)
        return;
    if (!*controllers || strstr(controllers, "memory") || strstr(controllers, "cpu"))
        apply_hierarchy(limits, root, controllers, group);
    if (strstr(controllers, "cpuacct")) /* mounted under either order of the names, and linked as "cpu" */
        apply_hierarchy(limits, root, "cpu", group);
}

static void apply_cgroups(machine_limits *limits, const char *root) {
    FILE *file = open_in(root, "proc/self/cgroup");
    if (!file) { /* without /proc, the mount points are all there is to go by */
        missed_a_file = true;
        apply_hierarchy(limits, root, "", "");
        apply_hierarchy(limits, root, "memory", "");
        apply_hierarchy(limits, root, "cpu", "");
        return;
    }
    char *line = NULL;
    for (size_t capacity = 0; getline(&line, &capacity, file) > 0;)
        apply_membership(limits, root, line);
    free(line);
    (void)fclose(file);
}

static uint64_t resource_limit(unsigned resource) {
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 ? limit.rlim_cur : RLIM_INFINITY;
}

static void apply_memory(machine_limits *limits, const char *root) {
    enum { STRICT_OVERCOMMIT = 2 };
    uint64_t installed = read_labelled(root, "proc/meminfo", "MemTotal:") * KIB;
    limits->installed = installed ? installed : (uint64_t)sysconf(_SC_PHYS_PAGES) * page_size();
    limits->memory = limits->installed;
    /* These two also charge for the side tables that are never touched, which are an eighth of the heap. */
    limit_memory(limits, resource_limit(RLIMIT_DATA) / 9 * 8);
    if (read_limit(root, "proc/sys/vm/overcommit_memory", /*second=*/NULL) == STRICT_OVERCOMMIT)
        limit_memory(limits, read_labelled(root, "proc/meminfo", "CommitLimit:") * KIB);
}

static unsigned allowed_cpus(void) {
    cpu_set_t mask;
    long count = process_cpus(&mask) ? CPU_COUNT(&mask) : sysconf(_SC_NPROCESSORS_ONLN);
    return count > 1 ? (unsigned)count : 1;
}

machine_limits machine_limits_read(const char *root) {
    machine_limits limits = {.soft_memory = UINT64_MAX, .cpus = allowed_cpus()};
    apply_memory(&limits, root);
    apply_cgroups(&limits, root);
    return limits;
}

void machine_limits_refresh(machine_limits *limits, const char *root) {
    missed_a_file = false;
    machine_limits fresh = machine_limits_read(root);
    if (!missed_a_file)
        *limits = fresh;
}

bool address_space_is_limited(void) {
    return resource_limit(RLIMIT_AS) != UINT64_MAX || resource_limit(RLIMIT_DATA) != UINT64_MAX;
}

uint64_t address_space_left(void) {
    uint64_t limit = resource_limit(RLIMIT_AS);
    return limit == RLIM_INFINITY
               ? UINT64_MAX
               : excess(limit, read_limit("/proc/self", "statm", /*second=*/NULL) * page_size());
}

unsigned live_threads(const char *root) {
    char *zombie = read_line(root, "proc/self/status", "State:\tZ");
    bool first_has_ended = zombie; /* it is listed until all the others have */
    free(zombie);
    uint64_t listed = read_labelled(root, "proc/self/status", "Threads:");
    return listed ? (unsigned)listed - first_has_ended : UINT_MAX;
}
