#include "base/limits.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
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
}

/* In a container the group's own folder is often missing and its limits are at the mount point, where this
 * walk ends. */
static void apply_ancestry(machine_limits *limits, const char *root, const char *controllers,
                           const char *group) {
    char folder[PATH_MAX];
    int length = snprintf(folder, sizeof folder, "%s/sys/fs/cgroup/%s%s", root, controllers, group);
    if (length >= (int)sizeof folder)
        return;
    const char *below_mount = folder + length - strlen(group);
    for (char *end = folder + length; end; end = strrchr(below_mount, '/')) {
        *end = '\0';
        apply_group(limits, folder);
    }
}

/* Each line is "id:controllers:group". Version 2 names no controller. */
static void apply_cgroups(machine_limits *limits, const char *root) {
    char text[TEXT_MAX];
    read_text(text, sizeof text, root, "proc/self/cgroup");
    if (!text[0])
        apply_ancestry(limits, root, "", "");
    for (char *rest = text; rest;) {
        char *group = strsep(&rest, "\n");
        strsep(&group, ":");
        const char *controllers = strsep(&group, ":");
        if (!group)
            continue;
        if (!*controllers || strstr(controllers, "memory") || strstr(controllers, "cpu"))
            apply_ancestry(limits, root, controllers, group);
        if (strstr(controllers, "cpuacct")) /* mounted under either order of the names, and linked as "cpu" */
            apply_ancestry(limits, root, "cpu", group);
    }
}

static uint64_t installed_memory(const char *root) {
    static const char label[] = "MemTotal:";
    char text[TEXT_MAX];
    read_text(text, sizeof text, root, "proc/meminfo");
    const char *total = strstr(text, label);
    uint64_t kibibytes = total ? strtoull(total + strlen(label), NULL, 10) : 0;
    return kibibytes ? kibibytes * 1024 : (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
}

static unsigned allowed_cpus(void) {
    cpu_set_t mask;
    long count =
        sched_getaffinity(0, sizeof mask, &mask) == 0 ? CPU_COUNT(&mask) : sysconf(_SC_NPROCESSORS_ONLN);
    return count > 1 ? (unsigned)count : 1;
}

machine_limits machine_limits_read(const char *root) {
    machine_limits limits = {.memory = installed_memory(root), .cpus = allowed_cpus()};
    apply_cgroups(&limits, root);
    return limits;
}
