#include "heap/cards.h"

#include <string.h>

typedef uint64_t eight_cards __attribute__((may_alias));

void cards_clear(const heap *h, const region *r) {
    memset((void *)card_at(h, region_start(h, r)), CARD_CLEAN, h->region_size >> CARD_SHIFT);
}

uintptr_t cards_next(const heap *h, uintptr_t from, uintptr_t end) {
    const size_t stride = sizeof(eight_cards) * CARD_SIZE;
    while (from < end) {
        if (from % stride == 0 && !__atomic_load_n((eight_cards *)card_at(h, from), __ATOMIC_RELAXED))
            from += stride;
        else if (load_relaxed(card_at(h, from)))
            return from;
        else
            from += CARD_SIZE;
    }
    return end;
}

void cards_prepare(const heap *h) {
    FOR_EACH_REGION (r, h) {
        if (!(region_flags(h, r) & REGION_OLD))
            continue;
        uintptr_t end = region_end(h, r);
        for (uintptr_t card = region_start(h, r); (card = cards_next(h, card, end)) < end; card += CARD_SIZE)
            store_relaxed(card_at(h, card), CARD_PENDING);
    }
}
