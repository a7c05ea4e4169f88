#include "base/meta.h"

#include "base/fault.h"
#include "base/system.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef TENURE_JEMALLOC
#include <jemalloc/jemalloc.h>

/* No thread cache: an arena can be destroyed only when no thread holds on to its blocks. */
static int flags_for(const meta_arena *arena, size_t size) {
    return (int)MALLOCX_ARENA(arena->index) | MALLOCX_TCACHE_NONE |
           (size % CACHE_LINE ? 0 : MALLOCX_ALIGN(CACHE_LINE));
}

static void command(const meta_arena *arena, const char *verb) {
    char name[48];
    snprintf(name, sizeof name, "arena.%u.%s", arena->index, verb);
    mallctl(name, NULL, NULL, NULL, 0);
}

bool meta_open(meta_arena *arena) {
    size_t size = sizeof arena->index;
    atomic_init(&arena->bytes, 0);
    return mallctl("arenas.create", &arena->index, &size, NULL, 0) == 0;
}

void meta_close(meta_arena *arena) {
    command(arena, "destroy");
}

void meta_purge(meta_arena *arena) {
    command(arena, "purge");
}

static void *obtain(meta_arena *arena, size_t size) {
    return mallocx(size, flags_for(arena, size) | MALLOCX_ZERO);
}

static void give_back(meta_arena *arena, void *block, size_t size) {
    dallocx(block, flags_for(arena, size));
}

#else

bool meta_open(meta_arena *arena) {
    atomic_init(&arena->bytes, 0);
    return true;
}

void meta_close(meta_arena *arena) {
    (void)arena;
}

void meta_purge(meta_arena *arena) {
    (void)arena;
}

static void *obtain(meta_arena *arena, size_t size) {
    (void)arena;
    if (size % CACHE_LINE)
        return calloc(1, size);
    void *block = aligned_alloc(CACHE_LINE, size);
    return block ? memset(block, 0, size) : NULL;
}

static void give_back(meta_arena *arena, void *block, size_t size) {
    (void)arena;
    (void)size;
    free(block);
}

#endif

void *meta_alloc(meta_arena *arena, size_t size) {
    void *block = fault_fires(FAULT_METADATA) ? NULL : obtain(arena, size ? size : 1);
    if (block)
        atomic_fetch_add_explicit(&arena->bytes, size, memory_order_relaxed);
    return block;
}

void meta_free(meta_arena *arena, void *block, size_t size) {
    if (!block)
        return;
    atomic_fetch_sub_explicit(&arena->bytes, size, memory_order_relaxed);
    give_back(arena, block, size ? size : 1);
}

char *meta_strdup(meta_arena *arena, const char *text) {
    size_t size = strlen(text) + 1;
    char *copy = meta_alloc(arena, size);
    return copy ? memcpy(copy, text, size) : NULL;
}

void meta_free_string(meta_arena *arena, char *text) {
    if (text)
        meta_free(arena, text, strlen(text) + 1);
}
