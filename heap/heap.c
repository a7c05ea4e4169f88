#include "heap/heap.h"

#include "base/error.h"

#include <errno.h>
#include <string.h>

enum { LEAST_REGION_SHIFT = 15, MOST_REGION_SHIFT = 18, REGIONS_WANTED = 512 };

/* About 512 regions, so that pinned ones stay a small share of a small heap. */
static unsigned region_shift_for(size_t max_bytes) {
    unsigned shift = LEAST_REGION_SHIFT;
    while (shift < MOST_REGION_SHIFT && (size_t)REGIONS_WANTED << (shift + 1) <= max_bytes)
        shift++;
    return shift;
}

static void *take_table(uintptr_t *cursor, size_t size) {
    uintptr_t start = *cursor;
    *cursor += align_up(size, 64 * KIB);
    return (void *)start;
}

/* Returns the size of all the tables, which a first call with a `start` of 0 finds out. */
static size_t place_tables(heap *h, uintptr_t start) {
    uintptr_t cursor = start;
    size_t regions = h->span >> h->region_shift, first_card = h->base >> CARD_SHIFT;
    h->live.biased = (uintptr_t)take_table(&cursor, bitmap_size(h->span)) - first_card * sizeof(uint64_t);
    h->marks.biased = (uintptr_t)take_table(&cursor, bitmap_size(h->span)) - first_card * sizeof(uint64_t);
    h->biased_cards = (uintptr_t)take_table(&cursor, h->span >> CARD_SHIFT) - first_card;
    h->anchors = take_table(&cursor, (h->span >> ANCHOR_SHIFT) * sizeof *h->anchors);
    h->regions = take_table(&cursor, regions * sizeof *h->regions);
    h->flags = take_table(&cursor, regions);
    h->taken = take_table(&cursor, align_up(regions, 64) / 8);
    h->granules = take_table(&cursor, h->span / GRANULE * sizeof *h->granules);
    return cursor - start;
}

static bool reserve(heap *h, size_t span) {
    h->span = span;
    h->base = (uintptr_t)memory_reserve(span, GRANULE);
    if (!h->base)
        return false;
    h->tables_size = place_tables(h, 0);
    h->tables = memory_reserve(h->tables_size, 0);
    if (!h->tables) {
        memory_release((void *)h->base, span);
        h->base = 0;
        return false;
    }
    place_tables(h, (uintptr_t)h->tables);
    memory_prefer_huge_pages((void *)h->base, span);
    return true;
}

bool heap_init(heap *h, meta_arena *arena, size_t max_bytes, size_t min_bytes, bool poisons,
               tn_error *error) {
    h->region_shift = region_shift_for(max_bytes);
    h->region_size = (size_t)1 << h->region_shift;
    h->capacity = max_bytes >> h->region_shift;
    h->resident = align_up(min_bytes, GRANULE);
    h->poisons = poisons;
    h->epoch = 1;
    lock_init(&h->lock);
    size_t span = align_up(max_bytes, GRANULE);
    if (!reserve(h, 2 * span) && !reserve(h, span))
        return fail(error, TN_ERROR_RESOURCE,
                    "cannot reserve %zu MiB of address space for max_heap: %s (is RLIMIT_AS set?)",
                    span / MIB, strerror(errno));
    /* With verification, every allocation takes the slow path, where misuse is noticed. */
    if (!types_init(&h->types, arena, poisons ? 0 : heap_small_limit(h)))
        return fail(error, TN_ERROR_RESOURCE, "no memory for the type table");
    return true;
}

void heap_destroy(heap *h) {
    sites_destroy(&h->types);
    types_destroy(&h->types);
    memory_release(h->tables, h->tables_size);
    memory_release((void *)h->base, h->span);
}

size_t heap_table_bytes(const heap *h) {
    size_t committed = load_relaxed(&h->committed), regions = load_relaxed(&h->high_water);
    /* The small tables are never discarded. */
    size_t touched = greater(committed, regions << h->region_shift);
    return 2 * bitmap_size(committed) + (committed >> CARD_SHIFT) +
           (touched >> ANCHOR_SHIFT) * sizeof *h->anchors + regions * (sizeof(region) + 1) +
           types_count(&h->types) * sizeof(shape);
}
