/* The profile of a heap: a row for each sampled object. Each cycle brings the file up to date. */
#pragma once

#include "collector/observation/sampler.h"
#include "formats/profile.h"

/* All zero is a heap that is not profiled. */
typedef struct profiler {
    sampler *sampler;
    weak_root_table *weak_roots;
    profile *profile; /* used under the weak roots' lock */
    bool abandoned;   /* in a forked child that cannot use the heap; written only by the fork's handler */
    struct profiler *next; /* under the lock of the process's list */
} profiler;

/* An empty path asks for no profile. */
bool profiling_open(profiler *profiler, sampler *sampler, const char *path, tn_error *error);
void profiling_close(profiler *profiler);

/* Under the weak roots' lock. `death` is PROFILE_ALIVE for a sample that has survived. */
void profiling_note(profiler *profiler, const sample *s, uint64_t death);

/* Writes what a cycle has noted. */
void profiling_flush(profiler *profiler);

/* With the heap at rest. A parent that then only exits has nothing left to write, so its child can carry on.
 */
void profiling_before_fork(profiler *profiler);

/* In a forked child, all profiles are abandoned, and then those of the heaps that carry over are adopted. */
void profiling_abandon_all(void);
void profiling_adopt(profiler *profiler);
