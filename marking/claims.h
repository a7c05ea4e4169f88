/* A tracer's cache of words of the mark bitmap, with the bits that it has set but not yet shared. An atomic
 * operation would be half the cost of marking an object, and neighbours are mostly met together. */
#pragma once

#include "heap/heap.h"

enum { CLAIM_ENTRIES = 64 };

/* All zero is empty. Only cards of traced regions enter it. */
typedef struct claims {
    uintptr_t card[CLAIM_ENTRIES];                       /* by number */
    uint64_t before[CLAIM_ENTRIES], seen[CLAIM_ENTRIES]; /* the difference is its own */
    size_t misses;
} claims;

/* Adds the object to its region's count of marked bytes, or with -1 takes it back. */
static inline void count_marked(const heap *h, uintptr_t object, int times) {
    uint64_t header = header_of(object);
    size_t size = lesser(size_from_header(&h->types, header), h->region_size);
    add_relaxed(&region_at(h, object)->marked[header_age(header)], (uint32_t)size * (uint32_t)times);
}

static inline void claims_share_entry(claims *c, const heap *h, size_t entry) {
    uint64_t own = c->seen[entry] & ~c->before[entry];
    if (!own)
        return;
    uintptr_t card = c->card[entry] << CARD_SHIFT;
    uint64_t before = atomic_fetch_or_explicit(bitmap_word(h->marks, card), own, memory_order_relaxed);
    c->before[entry] = c->seen[entry];
    for (uint64_t twice = before & own; RARELY(twice); twice &= twice - 1)
        count_marked(h, first_bit_address(card, twice), -1);
}

static inline void claims_share(claims *c, const heap *h) {
    for (size_t entry = 0; entry < CLAIM_ENTRIES; entry++)
        claims_share_entry(c, h, entry);
}

static inline bool claims_have(const claims *c, uintptr_t object) {
    size_t card = object >> CARD_SHIFT;
    return c->card[card % CLAIM_ENTRIES] == card && c->seen[card % CLAIM_ENTRIES] & bitmap_bit(object);
}

/* Marks the object if its region has one of the TRACED flags. True if it was unmarked, as far as this tracer
 * can tell. */
ALWAYS_INLINE bool claims_add(claims *c, const heap *h, unsigned traces, uintptr_t object) {
    size_t card = object >> CARD_SHIFT, entry = card % CLAIM_ENTRIES;
    uint64_t bit = bitmap_bit(object);
    if (RARELY(c->card[entry] != card)) {
        c->misses++;
        if (!(flags_at(h, object) & traces))
            return false;
        uint64_t shared = load_relaxed(bitmap_word(h->marks, object));
        if (shared & bit)
            return false;
        claims_share_entry(c, h, entry);
        c->card[entry] = card;
        c->before[entry] = c->seen[entry] = shared;
    }
    uint64_t seen = c->seen[entry];
    c->seen[entry] = seen | bit;
    return seen < (seen | bit);
}
