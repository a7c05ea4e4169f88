/* The collector's own memory: one jemalloc arena for each heap, or malloc where jemalloc is not built in. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

typedef struct meta_arena {
    unsigned index;
    _Atomic size_t bytes; /* in use; relaxed */
} meta_arena;

bool meta_open(meta_arena *arena);
void meta_close(meta_arena *arena); /* every block must have been freed */

/* Zeroed, or NULL. A size that is a multiple of 64 gets its own cache lines. */
void *meta_alloc(meta_arena *arena, size_t size);
void meta_free(meta_arena *arena, void *block, size_t size); /* `block` may be NULL */

char *meta_strdup(meta_arena *arena, const char *text);
void meta_free_string(meta_arena *arena, char *text);

/* Returns the arena's unused pages to the system. */
void meta_purge(meta_arena *arena);
