#include "heap/cards.h"

#include <string.h>

typedef uint64_t eight_cards __attribute__((may_alias));

void cards_clear(const heap *h, const region *r) {
    memset((void *)card_at(h, region_start(h, r)), CARD_CLEAN, h->region_size >> CARD_SHIFT);
}

size_t cards_list(const heap *h, const region *r, bool all, uint16_t list[static MOST_CARDS]) {
    _Atomic uint8_t *cards = card_at(h, region_start(h, r));
    size_t count = 0, end = h->region_size >> CARD_SHIFT;
    for (size_t first = 0; first < end; first += sizeof(eight_cards)) {
        if (!all && !__atomic_load_n((eight_cards *)&cards[first], __ATOMIC_RELAXED))
            continue;
        for (size_t i = first; i < first + sizeof(eight_cards); i++) {
            list[count] = (uint16_t)i;
            count += all | (load_relaxed(&cards[i]) != CARD_CLEAN);
        }
    }
    return count;
}

/* Returns whether any card is not CLEAN. */
static bool set_dirty_cards_aside(const heap *h, const region *r) {
    _Atomic uint8_t *cards = card_at(h, region_start(h, r));
    bool any = false;
    for (size_t first = 0; first < h->region_size >> CARD_SHIFT; first += sizeof(eight_cards)) {
        if (!__atomic_load_n((eight_cards *)&cards[first], __ATOMIC_RELAXED))
            continue;
        any = true;
        for (size_t i = first; i < first + sizeof(eight_cards); i++)
            if (load_relaxed(&cards[i]) == CARD_DIRTY)
                store_relaxed(&cards[i], CARD_PENDING);
    }
    return any;
}

void cards_prepare(const heap *h) {
    FOR_EACH_REGION_IN (r, h, SET_DIRTIED | SET_REMEMBERED) {
        size_t index = region_number(h, r);
        bool dirtied = region_set_has(h, SET_DIRTIED, index);
        if (dirtied)
            region_set_remove(h, SET_DIRTIED, index);
        if ((region_flags(h, r) & REGION_OLD && set_dirty_cards_aside(h, r)) || dirtied)
            region_set_add(h, SET_REMEMBERED, index);
        else
            region_set_remove(h, SET_REMEMBERED, index);
    }
}

void cards_discard_refinement(const heap *h, const region *r) {
    uint16_t list[MOST_CARDS];
    for (size_t i = 0, count = cards_list(h, r, /*all=*/false, list); i < count; i++) {
        uintptr_t card = region_start(h, r) + (size_t)list[i] * CARD_SIZE;
        cards_raise(h, card, card + CARD_SIZE, CARD_PENDING);
    }
}
