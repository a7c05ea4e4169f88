/* The card table: for each 512 bytes, whether its slots may point at young objects. It covers both
 * generations.
 *
 * Invariant cards.remembered: a slot that points at a young object in another region is on a card that is not
 * CLEAN. So young marking finds its roots, and updating finds every slot that can point into a young
 * collection set, from cards alone; promotion in place has nothing to add; and rewiring old objects costs a
 * young cycle nothing.
 *
 *                    a store           before the snapshot              a scan
 *     CLEAN, REFINED --------> DIRTY ------------------------> PENDING --------> CLEAN, REFINED
 *
 * A DIRTY card is never lowered by a scan, and any other only by CAS. Every store behind it came before a
 * handshake, so the scan sees that store; a later one makes the card DIRTY again, which either
 * fails the CAS or follows it. Hence the barrier needs no fence, and there is no second table to swap.
 *
 * An old card is parsed once for each time that it is dirtied. That scan leaves it REFINED, with a bit in a
 * side bitmap for each slot that matters, and later scans read only those: until the objects there may have
 * died.
 *
 * Whoever raises an old region's card adds the region to SET_DIRTIED, as promotion does. Before each snapshot
 * the collector moves those to SET_REMEMBERED, where they stay until a later cycle finds all their cards
 * CLEAN. A handshake lies between, so that cycle sees every card whose writer found the region in the set
 * already, or still young. A store that finds its card DIRTY leaves the note to whoever dirtied it: two
 * handshakes lie between that store and any scan that needs it. tests/models/cards.pml checks this protocol.
 *
 * Invariant cards.refined: only an old region has REFINED cards.
 * Invariant cards.summarised: an old region with a card that is not CLEAN is in one of those two sets. */
#pragma once

#include "heap/region_sets.h"
#include "heap/walk.h"

enum { CARD_CLEAN, CARD_REFINED, CARD_PENDING, CARD_DIRTY = TN_CARD_DIRTY_ };

static inline _Atomic uint8_t *card_at(const heap *h, uintptr_t address) {
    return (_Atomic uint8_t *)(h->biased_cards + (address >> CARD_SHIFT));
}

static inline void card_note_raised(const heap *h, uintptr_t address) {
    if (flags_at(h, address) & REGION_OLD)
        region_set_add(h, SET_DIRTIED, region_index(h, address));
}

static inline void card_dirty(const heap *h, uintptr_t address) {
    _Atomic uint8_t *card = card_at(h, address);
    if (load_relaxed(card) == CARD_DIRTY) /* keeps a busy card's cache line shared */
        return;
    store_relaxed(card, CARD_DIRTY);
    card_note_raised(h, address);
}

/* Raises the cards of [start, end), which lies within one region, to at least `state`. It notes the region
 * whatever it finds. Only one handshake lies between copying and updating, so a card may have been dirtied by
 * a thread that has answered it, and will not note the region in time. */
static inline void cards_raise(const heap *h, uintptr_t start, uintptr_t end, uint8_t state) {
    card_note_raised(h, start);
    for (_Atomic uint8_t *card = card_at(h, start); card <= card_at(h, end - 1); card++) {
        uint8_t seen = load_relaxed(card);
        while (seen < state && !atomic_compare_exchange_weak_explicit(
                                   card, &seen, state, memory_order_relaxed, memory_order_relaxed))
            continue;
    }
}

/* The least state that a slot at `place` holding `value` allows its card. */
static inline uint8_t card_needed(const heap *h, uintptr_t place, uintptr_t value) {
    bool far_and_young =
        heap_holds(h, value) && (place ^ value) >= h->region_size && flags_at(h, value) & REGION_YOUNG;
    return far_and_young ? CARD_PENDING : CARD_CLEAN;
}

void cards_clear(const heap *h, const region *r);

/* For a region in which objects have died or left. */
void cards_discard_refinement(const heap *h, const region *r);

/* Whether a young cycle would read this slot. The world must be stopped. */
static inline bool card_remembers(const heap *h, uintptr_t place) {
    uint8_t state = load_relaxed(card_at(h, place));
    size_t index = region_index(h, place);
    ASSERT(cards.summarised,
           state == CARD_CLEAN || region_set_next(h, SETS_FOR_YOUNG_CYCLE, index, index + 1) == index);
    return state == CARD_REFINED ? bitmap_test(h->remembered, place) : state != CARD_CLEAN;
}

/* Turns the old generation's DIRTY cards PENDING. A handshake must follow before any scan. */
void cards_prepare(const heap *h);

enum { MOST_CARDS = 512 }; /* of a region */

/* Lists the region's cards that are not CLEAN, or `all` of them, by number. Returns how many. */
size_t cards_list(const heap *h, const region *r, bool all, uint16_t list[static MOST_CARDS]);

/* Returns what the slot holds afterwards. `weak` is its object if that has a weak slot, and otherwise 0. */
typedef uintptr_t card_slot_visitor(void *context, slot *place, uintptr_t weak);

typedef struct card_scan {
    const heap *heap;
    card_slot_visitor *visit;
    void *context;
    uintptr_t weak;
    bool has_weak;   /* among the next */
    uint64_t needed; /* a bit for each slot that needs its card */
} card_scan;

ALWAYS_INLINE void card_scan_slot(void *context, slot *place) {
    card_scan *scan = context;
    uintptr_t value = scan->visit(scan->context, place, scan->weak);
    if (card_needed(scan->heap, (uintptr_t)place, value)) {
        scan->needed |= bitmap_bit((uintptr_t)place);
        scan->has_weak |= scan->weak != 0;
    }
}

ALWAYS_INLINE void card_scan_object(card_scan *scan, uintptr_t object, uintptr_t card) {
    uint64_t header = header_of(object);
    const shape *s = shape_of(&scan->heap->types, header);
    scan->weak = s->kind >= SHAPE_WEAK ? object : 0;
    visit_slots_between(s, object, header, card, card + CARD_SIZE, card_scan_slot, scan);
}

static inline void card_prefetch(const heap *h, uintptr_t card) {
    if (load_relaxed(card_at(h, card)) == CARD_REFINED) {
        uint64_t slots = bitmap_load(h->remembered, card);
        if (slots) {
            __builtin_prefetch((void *)first_bit_address(card, slots));
            __builtin_prefetch((void *)last_bit_address(card, slots));
        }
        return;
    }
    /* With the line before, where the object that reaches into the card most likely starts. */
#pragma GCC unroll 9
    for (uintptr_t line = card - CACHE_LINE; line < card + CARD_SIZE; line += CACHE_LINE)
        __builtin_prefetch((void *)line);
}

/* After a scan that found the card in `state`. A bit cannot say that its slot is weak. */
static inline void card_lower(const heap *h, uintptr_t card, uint8_t state, const card_scan *scan, bool old) {
    if (state == CARD_CLEAN || state == CARD_DIRTY || (scan->needed && (!old || scan->has_weak)))
        return;
    if (scan->needed)
        store_relaxed(bitmap_word(h->remembered, card), scan->needed);
    uint8_t lowered = scan->needed ? CARD_REFINED : CARD_CLEAN;
    if (lowered != state)
        atomic_compare_exchange_strong_explicit(card_at(h, card), &state, lowered, memory_order_relaxed,
                                                memory_order_relaxed);
}

/* How many cards from `card` on are CLEAN and hold only free space or the body of `last`, if that has no
 * slots. `last` is the last object that starts before them, or 0. */
static inline size_t cards_without_slots(const heap *h, const region *r, bool listed, uintptr_t last,
                                         uintptr_t card) {
    uintptr_t end = region_end(h, r), next = last ? greater(last + object_size(h, last), card) : card;
    if (next > card && shape_of(&h->types, header_of(last))->kind != SHAPE_LEAF)
        return 0;
    next = listed && next < end ? bitmap_next(h->live, next, end) : lesser(next, end);
    size_t count = 0;
    while (card + (count + 1) * CARD_SIZE <= next && load_relaxed(card_at(h, card) + count) == CARD_CLEAN)
        count++;
    return count;
}

/* Visits the parsable slots on the region's cards that are not CLEAN, or on `all`, and lowers what it can.
 * Returns the bytes covered. */
ALWAYS_INLINE size_t cards_scan(const heap *h, const region *r, bool all, card_slot_visitor *visit,
                                void *context) {
    enum { AHEAD = 4 };
    uint16_t list[MOST_CARDS];
    size_t count = cards_list(h, r, all, list), covered = 0;
    unsigned flags = region_flags(h, r);
    uintptr_t start = region_start(h, r), searched = start;
    uintptr_t latest = 0; /* the last object that starts before `searched` */
    for (size_t i = 0, fetched = 0; i < count; i++) {
        for (fetched = greater(fetched, i); fetched < lesser(count, i + AHEAD + 1); fetched++)
            card_prefetch(h, start + (size_t)list[fetched] * CARD_SIZE);
        uintptr_t card = start + (size_t)list[i] * CARD_SIZE;
        card_scan scan = {.heap = h, .visit = visit, .context = context};
        uint8_t state = load_relaxed(card_at(h, card));
        if (state == CARD_REFINED && !all) {
            for (uint64_t slots = bitmap_load(h->remembered, card); slots; slots &= slots - 1)
                card_scan_slot(&scan, (slot *)first_bit_address(card, slots));
            covered += CACHE_LINE;
        } else {
            uint64_t starts;
            if (!is_listed_in(flags)) {
                starts = objects_on_card(h, r, card, &latest);
            } else {
                starts = bitmap_load(h->live, card);
                latest = greater(latest, bitmap_previous(h->live, searched, card - WORD));
                searched = card + CARD_SIZE;
            }
            for (uintptr_t object = latest; object || starts; starts &= starts - 1) {
                if (object)
                    card_scan_object(&scan, latest = object, card);
                object = starts ? first_bit_address(card, starts) : 0;
            }
            covered += CARD_SIZE;
        }
        card_lower(h, card, state, &scan, flags & REGION_OLD);
        if (all) {
            size_t passed = cards_without_slots(h, r, is_listed_in(flags), latest, card + CARD_SIZE);
            i += passed;
            searched += passed * CARD_SIZE;
        }
    }
    return covered;
}
