/* tn_heap_profile: the sampler's stacks, with their names, as a file for pprof. */
#pragma once

#include "collector/observation/sampler.h"

/* From any thread, which then waits for the disk. With an interval of 0 the profile has no samples. */
bool heap_profile_write(sampler *sampler, meta_arena *arena, uint64_t sample_interval, const char *path,
                        tn_error *error);
