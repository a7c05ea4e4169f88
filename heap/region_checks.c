#include "heap/region_checks.h"

#include "heap/cards.h"

static bool is_clear(bitmap map, const heap *h, const region *r) {
    return bitmap_next(map, region_start(h, r), region_end(h, r)) == region_end(h, r);
}

static void check_listed_objects(const heap *h, const region *r) {
    uintptr_t end = region_start(h, r);
    size_t live = 0;
    FOR_EACH_BIT (object, h->live, region_start(h, r), region_end(h, r)) {
        uint64_t header = header_of(object);
        ASSERT(region.listed,
               object >= end && !header_is_forwarded(header) && !header_padding(header, object));
        ASSERT(region.listed,
               header_type(header) != TYPE_FILLER && header_type(header) < types_count(&h->types));
        end = object + size_from_header(&h->types, header);
        live += end - object;
    }
    ASSERT(region.listed, end <= region_limit(h, r) && live == load_relaxed(&r->live));
}

void check_region(const heap *h, const region *r) {
    unsigned flags = region_flags(h, r);
    if (state_in(flags) == STATE_FREE) {
        ASSERT(region.free_is_clean, !flags && !load_relaxed(&r->live) && !load_relaxed(&r->top));
        ASSERT(region.free_is_clean,
               !region_marked(r) && !load_relaxed(&r->black) && !r->age && !r->released);
        ASSERT(region.free_is_clean, !load_relaxed(&r->pinned) && !load_relaxed(&r->noted) &&
                                         !load_relaxed(&r->copiers) && !r->unswept);
        return;
    }
    ASSERT(region.generation, !(flags & REGION_YOUNG) != !(flags & REGION_OLD));
    ASSERT(region.generation, !(flags & REGION_TRACED & ~traced_flag_of(generation_in(flags))));
    ASSERT(region.generation, state_in(flags) != STATE_EDEN || flags & REGION_YOUNG);
    if (state_in(flags) == STATE_SWEPT)
        check_listed_objects(h, r);
}

void check_bitmaps(const heap *h, const region *r) {
    unsigned flags = region_flags(h, r);
    ASSERT(bitmaps.idle, flags & (REGION_TRACED | REGION_IN_SET) || is_clear(h->marks, h, r));
    ASSERT(bitmaps.idle, is_listed_in(flags) || is_clear(h->live, h, r));
}

void check_cards(const heap *h, const region *r) {
    unsigned flags = region_flags(h, r);
    uint16_t list[MOST_CARDS];
    size_t count = flags & REGION_OLD ? 0 : cards_list(h, r, /*all=*/false, list);
    ASSERT(region.free_is_clean, flags || !count);
    for (size_t i = 0; i < count; i++)
        ASSERT(cards.refined,
               load_relaxed(card_at(h, region_start(h, r) + (size_t)list[i] * CARD_SIZE)) != CARD_REFINED);
}
