#include "heap/walk.h"

#include <string.h>

void anchors_clear(const heap *h, const region *r) {
    memset((void *)&h->anchors[(region_start(h, r) - h->base) >> ANCHOR_SHIFT], 0,
           (h->region_size >> ANCHOR_SHIFT) * sizeof *h->anchors);
}

static uintptr_t anchor_before(const heap *h, uintptr_t address, uintptr_t floor) {
    const size_t page_size = (size_t)1 << ANCHOR_SHIFT;
    for (uintptr_t page = align_down(address, page_size); page + page_size > floor; page -= page_size) {
        uintptr_t anchor = load_relaxed(&h->anchors[(page - h->base) >> ANCHOR_SHIFT]);
        if (anchor && page + anchor - 1 <= address)
            return greater(floor, page + anchor - 1);
    }
    return floor;
}

uintptr_t object_covering(const heap *h, uintptr_t address, uintptr_t known) {
    const region *r = region_at(h, address);
    unsigned flags = region_flags(h, r);
    uintptr_t start = region_start(h, r), object;
    if (flags & REGION_RAW && address < start + load_relaxed(&r->top)) {
        object = anchor_before(h, address, greater(start, known));
        for (uintptr_t next; (next = object + object_size(h, object)) <= address;)
            object = next;
        return object;
    }
    if (flags & (REGION_LARGE | REGION_TAIL))
        object = large_object(h, flags & REGION_TAIL ? r - r->extent : r);
    else
        object = bitmap_previous(h->live, start, address);
    return object && address - object < object_size(h, object) ? object : 0;
}

/* One less than the word, so that a pointer just past an object finds that object and not the next. */
region *region_held_by(const heap *h, uintptr_t word) {
    region *r = region_at(h, word - 1);
    return region_flags(h, r) & REGION_TAIL ? r - r->extent : r;
}

uintptr_t object_held_by(const heap *h, uintptr_t word, unsigned traced) {
    unsigned flags = region_flags(h, region_held_by(h, word));
    uintptr_t object = flags & traced ? object_covering(h, word - 1, 0) : 0;
    /* A large object is a filler while its thread zeroes it. */
    return object && (flags & REGION_LARGE || header_type(header_of(object)) != TYPE_FILLER) ? object : 0;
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
