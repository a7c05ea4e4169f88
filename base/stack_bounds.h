/* Where the calling thread's stack lies. Nothing here needs /proc or takes a lock of the loader's. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Without the thread-local storage that glibc keeps above it. The first thread's stack grows on demand, up to
 * a limit that the host may change at any time, so its `low` is only as far as it is known to have come.
 * From `low` to `end`, with that storage, is what glibc takes back when the thread is gone; 0 for the first.
 */
bool stack_bounds(uintptr_t *low, uintptr_t *high, uintptr_t *end);

/* If these are the first thread's bounds and its stack now reaches `frame`, lowers `low` to it. */
bool stack_grew_to(uintptr_t *low, uintptr_t high, uintptr_t frame);
