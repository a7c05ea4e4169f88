/* Finding the memory of glibc's malloc, which has no call that lists it. */
#pragma once

#include "base/host_memory.h"

typedef bool page_test(void *context, uintptr_t page);

/* The main arena, the other threads' arenas, and the blocks that have mappings of their own. Freed blocks are
 * among them. Other threads may be allocating meanwhile. `is_ours` saves looking at the pages of large
 * mappings that the caller knows. */
void host_visit_malloc(page_test *is_ours, range_visitor *visit, void *context);

/* A walk over the blocks of one range that host_visit_malloc gave. Set `start` and `end`, and zero the rest.
 */
typedef struct malloc_blocks {
    uintptr_t start, end;
    uintptr_t chunk; /* where the walk has got to, or 0 before it has begun */
    uintptr_t window_start;
    size_t window_bytes;
    uintptr_t window[256]; /* a copy of the memory there, which saves system calls */
} malloc_blocks;

/* The end of the freed block that has this place. 0 if it is in use, or if that cannot be told. Places must
 * be asked about in ascending order. */
uintptr_t host_end_of_freed(malloc_blocks *blocks, uintptr_t place);
