/* A noter sets bits in the bitmap, and then the region's bit for that part of it. Whoever finds the region's
 * bits all clear lists the region. A taker unlists it, and then clears the region's bits and the bitmap's by
 * exchange. So each note is either taken, or lists the region again. */
#include "marking/ambiguous.h"

#include "heap/walk.h"

static void note_card(marking *m, uintptr_t card, uint64_t bits) {
    const heap *h = m->heap;
    if (!bits || (load_relaxed(bitmap_word(h->noted, card)) & bits) == bits)
        return;
    atomic_fetch_or_explicit(bitmap_word(h->noted, card), bits, memory_order_relaxed);
    region *r = region_at(h, card);
    if (atomic_fetch_or_explicit(&r->noted, region_part_bit(h, card), memory_order_acq_rel))
        return;
    _Atomic(region *) *list = &m->noted[generation_in(region_flags(h, r))];
    r->next_noted = load_relaxed(list);
    while (!atomic_compare_exchange_weak_explicit(list, &r->next_noted, r, memory_order_release,
                                                  memory_order_relaxed))
        continue;
}

/* The word to note, or 0. A stale word may lead to a region of the other generation that is being freed. */
static uintptr_t word_to_note(const heap *h, unsigned traced, uintptr_t word) {
    uintptr_t address = word_held_by(word);
    const region *r = region_at(h, address);
    unsigned flags = region_flags(h, r);
    if (!is_large_in(flags))
        return flags & traced ? address : 0;
    if (!(traced_flag_of(generation_in(flags)) & traced))
        return 0;
    r = region_head(h, address);
    return region_flags(h, r) & traced ? large_object(h, r) : 0;
}

/* Neighbouring frames mostly point at neighbouring objects, so the bits of one card are set together. */
void ambiguous_note(marking *m, unsigned traced, const uintptr_t *words, size_t count) {
    uintptr_t card = 0;
    uint64_t bits = 0;
    for (size_t i = 0; i < count; i++) {
        uintptr_t address = word_to_note(m->heap, traced, words[i]);
        if (!address)
            continue;
        if (address - card >= CARD_SIZE) {
            note_card(m, card, bits);
            card = align_down(address, CARD_SIZE);
            bits = 0;
        }
        bits |= bitmap_bit(address);
    }
    note_card(m, card, bits);
}

/* One taker at a time, so that the first region cannot leave the list and come back under the CAS. */
static region *unlist(marking *m, _Atomic(region *) *list) {
    if (!load_relaxed(list))
        return NULL;
    pthread_mutex_lock(&m->noted_lock);
    region *r = atomic_load_explicit(list, memory_order_acquire);
    while (r && !atomic_compare_exchange_weak_explicit(list, &r, r->next_noted, memory_order_acquire,
                                                       memory_order_acquire))
        continue;
    pthread_mutex_unlock(&m->noted_lock);
    return r;
}

bool ambiguous_take(marking *m, unsigned traced, word_visitor *visit, void *context) {
    const heap *h = m->heap;
    region *r = NULL;
    for (generation of = 0; of < GENERATIONS && !r; of++)
        r = traced & traced_flag_of(of) ? unlist(m, &m->noted[of]) : NULL;
    if (!r)
        return false;
    uint32_t count = 0;
    for (uint64_t parts = atomic_exchange_explicit(&r->noted, 0, memory_order_acq_rel); parts;
         parts &= parts - 1) {
        uintptr_t start = region_part_start(h, r, parts);
        for (uintptr_t card = start; card < start + region_part_size(h); card += CARD_SIZE) {
            _Atomic uint64_t *word = bitmap_word(h->noted, card);
            uint64_t bits = load_relaxed(word) ? atomic_exchange_explicit(word, 0, memory_order_relaxed) : 0;
            for (; bits && visit; bits &= bits - 1, count++)
                visit(context, first_bit_address(card, bits) + WORD);
        }
    }
    add_relaxed(&r->stack_words, count);
    return true;
}

void ambiguous_discard(marking *m, unsigned traced) {
    while (ambiguous_take(m, traced, /*visit=*/NULL, /*context=*/NULL))
        continue;
}
