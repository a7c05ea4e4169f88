/* Finding parsable objects from an address. An eden region may be walked only once its buffers are retired.
 */
#pragma once

#include "heap/heap.h"

/* Notes that an object or a filler starts here, so that a walk need not start at the region's bottom. */
static inline void block_offsets_record(const heap *h, uintptr_t object) {
    size_t offset = object - h->base;
    store_relaxed(&h->block_offsets[offset >> BLOCK_SHIFT], (uint16_t)(offset % (1U << BLOCK_SHIFT) + 1));
}

/* A walk by sizes is a chain of dependent loads. Guessing that an object is as large as the one before breaks
 * the chain: the processor runs ahead on the guess, and the loads only check it. */
ALWAYS_INLINE uintptr_t step_over(const heap *h, uintptr_t object, size_t *guess) {
    size_t size = object_size(h, object), checked = size;
    __asm__("" : "+r"(checked)); /* or the compiler would see that the guess is not needed */
    if (RARELY(checked != *guess)) {
        *guess = size;
        __asm__ volatile("");
    }
    return object + *guess;
}

void block_offsets_clear(const heap *h, const region *r);

/* The parsable object, or filler, that covers `address`; or 0. `known` is an earlier object in the same
 * region from which to walk, or 0. */
uintptr_t object_covering(const heap *h, uintptr_t address, uintptr_t known);

/* The same among the objects of a small region that are in the live bitmap. */
uintptr_t listed_object_covering(const heap *h, uintptr_t address);

/* Where the objects start in the pages of eden that were last looked in. A deep stack points into each many
 * times. All zero is empty. */
enum { CACHED_PAGES = 16 };

typedef struct start_cache {
    struct page_starts {
        uintptr_t page, first, last; /* the objects that cover the page's first byte, and its last */
        _Atomic uint64_t bits[(1 << BLOCK_SHIFT) / CARD_SIZE];
    } pages[CACHED_PAGES];
} start_cache;

/* The object that a word from a stack or a pin keeps alive, if it is in a region with one of these TRACED
 * flags; or 0. The cache may be NULL. */
uintptr_t object_held_by(const heap *h, uintptr_t word, unsigned traced, start_cache *cache);

/* The region that such a word holds in place. For a large object, its first. */
region *region_held_by(const heap *h, uintptr_t word);

/* The first parsable object in [from, end), or `end`. `from` is where an object or the region begins or where
 * an object ends; `end` is card-aligned and within the region. */
static inline uintptr_t object_from(const heap *h, const region *r, unsigned flags, uintptr_t from,
                                    uintptr_t end) {
    if (is_large_in(flags))
        return state_in(flags) == STATE_LARGE && from <= large_object(h, r) ? large_object(h, r) : end;
    if (state_in(flags) == STATE_EDEN)
        return from < region_start(h, r) + load_relaxed(&r->top) ? lesser(from, end) : end;
    return bitmap_next(h->live, from, end);
}

/* For an eden or large region, whose cards are taken in order: a bit for each parsable object that starts on
 * this one.
 * `*before` is an object that starts earlier, or 0; it becomes the one that reaches into the card, if any
 * does. */
uint64_t objects_on_card(const heap *h, const region *r, uintptr_t card, uintptr_t *before);

typedef void object_visitor(void *context, uintptr_t object, uint64_t header);

/* Every parsable object that starts in the region, but for fillers. None may be forwarded. */
void region_visit_objects(const heap *h, const region *r, object_visitor *visit, void *context);

/* Only those in the live bitmap. This is safe while threads fill the runs between them. */
void region_visit_listed(const heap *h, const region *r, object_visitor *visit, void *context);
