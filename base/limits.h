/* How much of the machine this process may use. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct machine_limits {
    uint64_t installed;   /* RAM */
    uint64_t memory;      /* the least of RAM, the cgroup limit, RLIMIT_DATA and a strict commit limit */
    uint64_t soft_memory; /* past which the cgroup is throttled, or UINT64_MAX */
    unsigned cpus; /* the lesser of the process's processors and the cgroup quota, rounded up; at least 1 */
} machine_limits;

/* `root` prefixes /proc and /sys: "" but in tests. Reads cgroup v2 and v1, and each ancestor's limit too. */
machine_limits machine_limits_read(const char *root);

/* Reads them again, but changes nothing if the files are out of reach, as after chroot or while the process
 * has no descriptor to spare. That would look as if the limits had been lifted. */
void machine_limits_refresh(machine_limits *limits, const char *root);

/* What RLIMIT_AS still allows, or UINT64_MAX. */
uint64_t address_space_left(void);
bool address_space_is_limited(void);

/* The process's threads that have not ended, or UINT_MAX without /proc. */
unsigned live_threads(const char *root);
