/* Finding the memory of glibc's malloc, which has no call that lists it. */
#pragma once

#include "base/host_memory.h"

typedef bool page_test(void *context, uintptr_t page);

/* The main arena, the other threads' arenas, and the blocks that have mappings of their own. Freed blocks are
 * among them. Other threads may be allocating meanwhile. `is_ours` saves looking at the pages of large
 * mappings that the caller knows. */
void host_visit_malloc(page_test *is_ours, range_visitor *visit, void *context);
