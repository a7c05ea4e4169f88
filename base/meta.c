#include "base/meta.h"

#include "base/fault.h"
#include "base/jemalloc_arena.h"
#include "base/limits.h"
#include "base/system.h"

#include <limits.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysinfo.h>

#define WORTH_TRIMMING (4 * MIB)
#define LABEL_BYTES ((size_t)CACHE_LINE)

void meta_start_allocators(void) {
    void *volatile block = malloc(1);
    free(block);
    jemalloc_start();
}

void meta_fit_malloc_to_address_space(void) {
    const uint64_t arena_bytes = 64 * MIB, arenas_per_cpu = 8;
    uint64_t arenas = 1 + address_space_left() / 4 / arena_bytes;
    if (arenas < INT_MAX && arenas < arenas_per_cpu * (uint64_t)get_nprocs() && !getenv("MALLOC_ARENA_MAX"))
        mallopt(M_ARENA_MAX, (int)arenas);
}

bool meta_open(meta_arena *arena) {
    *arena = (meta_arena){0};
    /* Under a limit, any thread of the host could take the room that jemalloc cannot do without. */
    arena->in_jemalloc = !address_space_is_limited() && jemalloc_create(&arena->index);
    return true;
}

void meta_close(meta_arena *arena) {
    if (arena->in_jemalloc)
        jemalloc_command(arena->index, "destroy");
}

/* Trimming malloc walks the host's free blocks too, so it must be worth it. */
void meta_purge(meta_arena *arena) {
    size_t bytes = load_relaxed(&arena->bytes);
    if (arena->in_jemalloc) {
        jemalloc_command(arena->index, "purge");
    } else if (load_relaxed(&arena->peak) > bytes + WORTH_TRIMMING) {
        store_relaxed(&arena->peak, bytes);
        malloc_trim(0);
    }
}

static void *obtain(const meta_arena *arena, size_t size) {
    bool whole_lines = size % CACHE_LINE == 0;
    if (arena->in_jemalloc)
        return jemalloc_obtain(arena->index, size, whole_lines);
    if (!whole_lines)
        return calloc(1, size);
    void *block = aligned_alloc(CACHE_LINE, size);
    return block ? memset(block, 0, size) : NULL;
}

static uintptr_t label_for(uintptr_t place) {
    return ~place * UINT64_C(0x9e3779b97f4a7c15);
}

size_t meta_labelled_bytes(uintptr_t place, uintptr_t word) {
    size_t bytes = word ^ label_for(place);
    return bytes <= UINT32_MAX ? bytes : 0;
}

static void *obtain_labelled(const meta_arena *arena, size_t size) {
    uintptr_t *label = obtain(arena, LABEL_BYTES + size);
    if (!label)
        return NULL;
    *label = label_for((uintptr_t)label) ^ align_up(LABEL_BYTES + size, sizeof *label);
    return (char *)label + LABEL_BYTES;
}

void *meta_alloc(meta_arena *arena, size_t size) {
    void *block = fault_fires(FAULT_METADATA) ? NULL
                  : arena->labels             ? obtain_labelled(arena, size)
                                              : obtain(arena, size ? size : 1);
    size_t bytes = block ? add_relaxed(&arena->bytes, size) + size : 0;
    if (bytes > load_relaxed(&arena->peak))
        store_relaxed(&arena->peak, bytes);
    return block;
}

void meta_free(meta_arena *arena, void *block, size_t size) {
    if (!block)
        return;
    subtract_relaxed(&arena->bytes, size);
    if (arena->labels) { /* the memory is about to be the host's again */
        block = (char *)block - LABEL_BYTES;
        explicit_bzero(block, LABEL_BYTES + size);
    }
    if (arena->in_jemalloc)
        jemalloc_give_back(block);
    else
        free(block);
}

void *meta_grow(meta_arena *arena, void *array, size_t *capacity, size_t needed, size_t item_size) {
    if (array && needed <= *capacity)
        return array;
    void *grown = meta_alloc(arena, 2 * needed * item_size);
    if (!grown)
        return NULL;
    if (array)
        memcpy(grown, array, *capacity * item_size);
    meta_free(arena, array, *capacity * item_size);
    *capacity = 2 * needed;
    return grown;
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
