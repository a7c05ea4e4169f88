/* The collector's own memory: a jemalloc arena for each heap if the process has jemalloc, and otherwise
 * malloc. The library never loads jemalloc itself, which would take over operator new and cannot be done by
 * dlopen. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct meta_arena {
    bool in_jemalloc; /* constant, like the next two */
    unsigned index;
    bool labels; /* its blocks can be told from the host's. Set before the first is allocated */
    _Atomic size_t bytes, peak; /* in use now, and at most since the last purge; relaxed */
} meta_arena;

/* Makes the allocators set themselves up, and so register their fork handlers. */
void meta_start_allocators(void);

/* glibc reserves 64 MB for each thread that calls malloc, as ours and every attaching one do. Under a tight
 * RLIMIT_AS this holds those arenas to a quarter of what is left, unless the environment has set their
 * number. */
void meta_fit_malloc_to_address_space(void);

bool meta_open(meta_arena *arena);
void meta_close(meta_arena *arena); /* every block must have been freed */

/* Zeroed, or NULL. A size that is a multiple of 64 gets its own cache lines. */
void *meta_alloc(meta_arena *arena, size_t size);
void meta_free(meta_arena *arena, void *block, size_t size); /* `block` may be NULL */

/* For a search of malloc's memory. If `word`, read at `place`, is the label of one of our blocks: the bytes
 * from there to that block's end. Otherwise 0. */
size_t meta_labelled_bytes(uintptr_t place, uintptr_t word);

/* Returns the array, or a larger copy that replaces it, with room for `needed` items; or NULL, with no
 * change. */
void *meta_grow(meta_arena *arena, void *array, size_t *capacity, size_t needed, size_t item_size);

char *meta_strdup(meta_arena *arena, const char *text);
void meta_free_string(meta_arena *arena, char *text);

/* Returns the arena's unused pages to the system. */
void meta_purge(meta_arena *arena);
