#include "heap/tables.h"

#include "base/error.h"
#include "base/reservation.h"
#include "heap/definitions.h"
#include "heap/region_sets.h"

#include <errno.h>
#include <string.h>

enum { LEAST_REGION_SHIFT = 15, MOST_REGION_SHIFT = 18, REGIONS_WANTED = 512 };

/* About 512 regions, so that those being filled stay a small share of a small heap. */
static unsigned region_shift_for(size_t max_bytes) {
    unsigned shift = LEAST_REGION_SHIFT;
    while (shift < MOST_REGION_SHIFT && (size_t)REGIONS_WANTED << (shift + 1) <= max_bytes)
        shift++;
    return shift;
}

static bitmap place_bitmap(const heap *h, reservation *r) {
    return (bitmap){(uintptr_t)reservation_add_table(r, bitmap_size(h->span)) - bitmap_size(h->base)};
}

/* A stale stack word may lead to any region's flags and record, so those tables are open throughout. */
static void place_tables(heap *h, reservation *r) {
    size_t regions = h->span >> h->region_shift, first_card = h->base >> CARD_SHIFT;
    h->live = place_bitmap(h, r);
    h->marks = place_bitmap(h, r);
    h->noted = place_bitmap(h, r);
    h->pins = reservation_add_table(r, h->span / WORD);
    h->remembered = place_bitmap(h, r);
    h->biased_cards = (uintptr_t)reservation_add_table(r, h->span >> CARD_SHIFT) - first_card;
    h->block_offsets = reservation_add_table(r, (h->span >> BLOCK_SHIFT) * sizeof *h->block_offsets);
    h->regions = reservation_add_open_table(r, regions * sizeof *h->regions);
    h->first_flags = flags_place(h->base, h->region_shift);
    h->flags = reservation_add_ring(r, RING_SIZE, h->first_flags, regions);
    h->sets = reservation_add_open_table(r, region_set_words(regions) * REGION_SETS * sizeof *h->sets);
    h->granules = reservation_add_open_table(r, h->span / GRANULE * sizeof *h->granules);
}

static bool reserve(heap *h, meta_arena *arena, size_t span, size_t wanted, bool huge_pages) {
    reservation *r = meta_alloc(arena, sizeof *r);
    if (r && reservation_init(r, span, wanted, GRANULE, huge_pages)) {
        h->base = r->range.start;
        h->span = r->range.size;
        place_tables(h, r);
        if (!r->failed && reservation_extend(r, h->resident + h->region_size)) {
            h->tables = r;
            return true;
        }
        reservation_destroy(r);
        h->base = 0;
    }
    meta_free(arena, r, sizeof *r);
    return false;
}

bool heap_init(heap *h, meta_arena *arena, const options *settings, size_t may_reach, tn_error *error) {
    size_t max_bytes = settings->max_heap;
    h->region_shift = region_shift_for(max_bytes);
    h->region_size = (size_t)1 << h->region_shift;
    h->capacity = align_down(max_bytes, h->region_size);
    h->resident = lesser(align_up(settings->min_heap, h->region_size), h->capacity);
    h->poisons = settings->verify;
    h->epoch = 1;
    lock_init(&h->lock);
    size_t span = align_up(max_bytes, GRANULE);
    if (!reserve(h, arena, span, 2 * greater(span, align_up(may_reach, GRANULE)), settings->huge_pages))
        return fail(error, TN_ERROR_RESOURCE,
                    "cannot reserve %zu MiB of address space for max_heap: %s (see ulimit -v, -d and -l)",
                    span / MIB, strerror(errno));
    /* With verification, every allocation takes the slow path, where misuse is noticed. */
    if (!types_init(&h->types, arena, h->poisons ? 0 : heap_small_limit(h)))
        return fail(error, TN_ERROR_RESOURCE, "no memory for the type table");
    return true;
}

void heap_destroy(heap *h) {
    sites_destroy(&h->types);
    types_destroy(&h->types);
    if (h->tables)
        reservation_destroy(h->tables);
    meta_free(h->types.arena, h->tables, sizeof(reservation));
}

size_t heap_table_bytes(const heap *h) {
    size_t committed = load_relaxed(&h->committed), regions = load_relaxed(&h->high_water);
    /* The small tables are never discarded. */
    size_t touched = greater(committed, regions << h->region_shift);
    return 2 * bitmap_size(committed) + (committed >> CARD_SHIFT) +
           (touched >> BLOCK_SHIFT) * sizeof *h->block_offsets + regions * (sizeof(region) + 1) +
           types_count(&h->types) * sizeof(shape);
}
