#include "heap/walk.h"

#include <string.h>

void block_offsets_clear(const heap *h, const region *r) {
    memset((void *)&h->block_offsets[(region_start(h, r) - h->base) >> BLOCK_SHIFT], 0,
           (h->region_size >> BLOCK_SHIFT) * sizeof *h->block_offsets);
}

static uintptr_t object_start_before(const heap *h, uintptr_t address, uintptr_t floor) {
    const size_t page_size = (size_t)1 << BLOCK_SHIFT;
    for (uintptr_t page = align_down(address, page_size); page + page_size > floor; page -= page_size) {
        uintptr_t offset = load_relaxed(&h->block_offsets[(page - h->base) >> BLOCK_SHIFT]);
        if (offset && page + offset - 1 <= address)
            return greater(floor, page + offset - 1);
    }
    return floor;
}

static uintptr_t if_covering(const heap *h, uintptr_t object, uintptr_t address) {
    return object && address - object < object_size(h, object) ? object : 0;
}

uintptr_t listed_object_covering(const heap *h, uintptr_t address) {
    return if_covering(h, bitmap_previous(h->live, align_down(address, h->region_size), address), address);
}

uintptr_t object_covering(const heap *h, uintptr_t address, uintptr_t known) {
    const region *r = region_at(h, address);
    unsigned flags = region_flags(h, r);
    uintptr_t start = region_start(h, r), object;
    if (state_in(flags) == STATE_EDEN) {
        if (address >= start + load_relaxed(&r->top))
            return 0;
        object = object_start_before(h, address, greater(start, known));
        for (uintptr_t next, guess = 0; (next = step_over(h, object, &guess)) <= address;)
            object = next;
        return object;
    }
    if (is_large_in(flags))
        return if_covering(h, large_object(h, state_in(flags) == STATE_TAIL ? r - r->extent : r), address);
    return listed_object_covering(h, address);
}

region *region_held_by(const heap *h, uintptr_t word) {
    return region_head(h, word_held_by(word));
}

/* For an address below the top of an eden region. */
static uintptr_t eden_object_covering(const heap *h, const region *r, uintptr_t address, start_cache *cache) {
    const size_t page_size = (size_t)1 << BLOCK_SHIFT;
    uintptr_t page = align_down(address, page_size);
    struct page_starts *known = &cache->pages[(page >> BLOCK_SHIFT) % CACHED_PAGES];
    bitmap starts = {(uintptr_t)known->bits - bitmap_size(page)};
    if (known->page != page) {
        for (uintptr_t line = page; line < page + page_size; line += CACHE_LINE)
            __builtin_prefetch((void *)line);
        const struct page_starts *below = &cache->pages[((page >> BLOCK_SHIFT) - 1) % CACHED_PAGES];
        uintptr_t from = below->page == page - page_size ? below->last : 0;
        *known = (struct page_starts){.page = page, .first = object_covering(h, page, from)};
        known->last = known->first;
        uintptr_t end = lesser(page + page_size, region_start(h, r) + load_relaxed(&r->top));
        for (uintptr_t object = known->first, guess = 0; (object = step_over(h, object, &guess)) < end;)
            bitmap_set_owned(starts, known->last = object);
    }
    return greater(bitmap_previous(starts, page, address), known->first);
}

uintptr_t object_held_by(const heap *h, uintptr_t word, unsigned traced, start_cache *cache) {
    const region *r = region_held_by(h, word);
    unsigned flags = region_flags(h, r);
    if (!(flags & traced))
        return 0;
    uintptr_t address = word_held_by(word);
    bool cached =
        cache && state_in(flags) == STATE_EDEN && address < region_start(h, r) + load_relaxed(&r->top);
    uintptr_t object = cached ? eden_object_covering(h, r, address, cache) : object_covering(h, address, 0);
    /* A large object is a filler while its thread zeroes it. */
    return object && (is_large_in(flags) || header_type(header_of(object)) != TYPE_FILLER) ? object : 0;
}

uint64_t objects_on_card(const heap *h, const region *r, uintptr_t card, uintptr_t *before) {
    unsigned flags = region_flags(h, r);
    uintptr_t object = object_covering(h, card, *before), end = card + CARD_SIZE;
    *before = object < card ? object : 0;
    uint64_t starts = 0;
    for (uintptr_t from = *before ? object + object_size(h, object) : card;
         from < end && (object = object_from(h, r, flags, from, end)) < end;
         from = object + object_size(h, object))
        starts |= bitmap_bit(object);
    return starts;
}

void region_visit_objects(const heap *h, const region *r, object_visitor *visit, void *context) {
    unsigned flags = region_flags(h, r);
    uintptr_t end = region_end(h, r), object = object_from(h, r, flags, region_start(h, r), end);
    while (object < end) {
        uint64_t header = header_of(object);
        if (header_type(header) != TYPE_FILLER)
            visit(context, object, header);
        object = object_from(h, r, flags, object + size_from_header(&h->types, header), end);
    }
}

void region_visit_listed(const heap *h, const region *r, object_visitor *visit, void *context) {
    FOR_EACH_BIT (object, h->live, region_start(h, r), region_end(h, r))
        visit(context, object, header_of(object));
}
