#include "heap/sweeper.h"

enum {
    EXACT_LISTS = 32, /* one for each size in words; past those, two for each power of two */
    PREFETCH_DISTANCE = 2048
};

static unsigned list_for(size_t size) {
    size_t words = size / WORD;
    if (words < EXACT_LISTS)
        return (unsigned)words;
    unsigned power = 63 - (unsigned)__builtin_clzll(words);
    return EXACT_LISTS + 2 * (power - (unsigned)__builtin_ctz(EXACT_LISTS)) + (words >> (power - 1) & 1);
}

/* Joins two circles by exchanging their links. The one given goes in front. */
static void join(sweeper *s, unsigned list, free_run *last) {
    if (s->stocked >> list & 1) {
        free_run *first = last->next;
        last->next = s->last[list]->next;
        s->last[list]->next = first;
    } else {
        s->last[list] = last;
        s->stocked |= (uint64_t)1 << list;
    }
}

void sweeper_put(sweeper *s, heap_run free) {
    if (free.size < sizeof(free_run))
        return;
    free_run *added = (free_run *)free.start;
    *added = (free_run){.next = added, .size = free.size};
    join(s, list_for(free.size), added);
}

void sweeper_take_lists(sweeper *to, sweeper *from) {
    for (; from->stocked; from->stocked &= from->stocked - 1) {
        unsigned list = (unsigned)__builtin_ctzll(from->stocked);
        join(to, list, from->last[list]);
    }
}

static heap_run take_first(sweeper *s, unsigned list) {
    free_run *last = s->last[list], *first = last->next;
    last->next = first->next;
    s->stocked &= ~((uint64_t)(first == last) << list);
    prefetch_to_write(first->next);
    return (heap_run){(uintptr_t)first, first->size};
}

/* The list for this size may also have shorter runs. It is searched only if no later list has anything. */
static heap_run take_listed(sweeper *s, size_t size, size_t patience) {
    unsigned own = list_for(size);
    uint64_t later = s->stocked >> own >> 1;
    if (s->stocked >> own & 1) {
        const free_run *began = s->last[own];
        while (s->last[own]->next->size < size && !later && s->last[own]->next != began && patience--)
            s->last[own] = s->last[own]->next;
        if (s->last[own]->next->size >= size)
            return take_first(s, own);
    }
    return later ? take_first(s, own + 1 + (unsigned)__builtin_ctzll(later)) : (heap_run){0};
}

/* Has the headers in a card on their way to the cache by the time that the sweep comes to them. */
static inline void fetch_ahead(sweeper *s, const heap *h, uintptr_t card) {
    for (; s->fetched < lesser(card + PREFETCH_DISTANCE, s->limit); s->fetched += CARD_SIZE)
        if (bitmap_load(h->live, s->fetched))
            for (uintptr_t line = 0; line < CARD_SIZE; line += CACHE_LINE)
                prefetch_to_write((void *)(s->fetched + line));
}

/* No object here is forwarded, since the region is not in the set. Each is found by its bit, and not from the
 * size of the one before, so that the reads overlap. */
heap_run sweeper_step(sweeper *s, const heap *h) {
    uintptr_t start = s->cursor, card = align_down(start, CARD_SIZE);
    s->fetched = greater(s->fetched, card);
    for (uint64_t wanted = -bitmap_bit(start); card < s->limit; card += CARD_SIZE, wanted = UINT64_MAX) {
        fetch_ahead(s, h, card);
        for (uint64_t bits = bitmap_load(h->live, card) & wanted; bits; bits &= bits - 1) {
            uintptr_t object = first_bit_address(card, bits), end = object + object_size(h, object);
            if (object > start) {
                s->cursor = end;
                return (heap_run){start, object - start};
            }
            start = end;
        }
    }
    s->cursor = s->fetched = 0;
    return (heap_run){start, s->limit - start};
}

heap_run sweeper_find(sweeper *s, const heap *h, size_t size, size_t patience) {
    heap_run found = take_listed(s, size, patience);
    for (; found.size < size && s->cursor && patience; patience--) {
        sweeper_put(s, found);
        found = sweeper_step(s, h);
    }
    if (found.size >= size)
        return found;
    sweeper_put(s, found);
    return (heap_run){0};
}

size_t sweeper_room(const sweeper *s, size_t size, size_t enough) {
    size_t bytes = 0;
    for (uint64_t lists = s->stocked & UINT64_MAX << list_for(size); lists; lists &= lists - 1) {
        const free_run *last = s->last[__builtin_ctzll(lists)], *next = last;
        do {
            next = next->next;
            bytes += next->size >= size ? next->size : 0;
        } while (next != last && bytes < enough);
    }
    return bytes;
}

void check_sweeper(const sweeper *s, const heap *h) {
    for (uint64_t lists = s->stocked; lists; lists &= lists - 1) {
        unsigned list = (unsigned)__builtin_ctzll(lists);
        const free_run *next = s->last[list];
        do {
            next = next->next;
            uintptr_t start = (uintptr_t)next, end = start + next->size;
            ASSERT(sweeper.runs, start - h->base < h->span && state_in(flags_at(h, start)) == STATE_OPEN);
            ASSERT(sweeper.runs, list_for(next->size) == list && end <= region_limit(h, region_at(h, start)));
            ASSERT(sweeper.runs, bitmap_next(h->live, start, end) == end);
        } while (next != s->last[list]);
    }
}
