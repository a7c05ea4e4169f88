/* Arenas in the host's jemalloc, which is found through weak symbols. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#ifdef TENURE_JEMALLOC

void jemalloc_start(void);
bool jemalloc_create(unsigned *arena); /* false if the process has no jemalloc, or that has no more arenas */
void jemalloc_command(unsigned arena, const char *verb);
void *jemalloc_obtain(unsigned arena, size_t size, bool whole_lines); /* zeroed, or NULL */
void jemalloc_give_back(void *block);

#else

#define jemalloc_start() ((void)0)
#define jemalloc_create(arena) false
#define jemalloc_command(arena, verb) ((void)0)
#define jemalloc_obtain(arena, size, whole_lines) NULL
#define jemalloc_give_back(block) ((void)0)

#endif
