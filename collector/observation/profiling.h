/* The profile of a heap: a row for each sampled object, when it dies or when the heap or the process ends. */
#pragma once

#include "formats/profile.h"
#include "marking/weak_roots.h"

/* All zero is a heap that is not profiled. */
typedef struct profiler {
    weak_root_table *weak_roots;
    profile *profile; /* under the weak roots' lock, like the flag below */
    bool finished;
    struct profiler *next; /* under the lock of the process's list */
} profiler;

/* An empty path asks for no profile. */
bool profiling_open(profiler *profiler, weak_root_table *weak_roots, meta_arena *arena, const char *path,
                    tn_error *error);
void profiling_close(profiler *profiler);

/* Under the weak roots' lock. */
void profiling_note(profiler *profiler, const weak_root *w, uint64_t death);
