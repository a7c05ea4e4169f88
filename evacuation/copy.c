/* Copiers race by CAS on the header: each makes a copy, one installs it, and the losers take theirs back.
 *
 * An object may be copied only while no thread can write to it, and a thread that has not yet turned its load
 * barrier on may hold any. So a region begins HOLDING, and a barrier that meets one of its objects holds that
 * in place. The collector ends that once every thread has answered, at a moment when none is inside.
 *
 * A copy that finds no space leaves the object where it is, and with it everything else in the region that
 * has not moved, since the region cannot be freed anyway. A program may then write to those objects, so
 * nobody may still be copying one. So the region becomes CLOSED. One word has both states and the count of
 * those inside:
 *
 *     enter the region, unless it is closed
 *         hold the object; or copy it, and CAS the header          no safepoint in here
 *     leave; if there was no space, close it
 *     if it is closed: wait until it is empty; the header is now final
 *
 * Nobody waits for a copier unless a copy has failed. tests/models checks this protocol. */
#include "evacuation/copy.h"

#include "base/fault.h"
#include "heap/cards.h"
#include "heap/regions.h"

#include <string.h>

#define COPYING_CLOSED (UINT32_C(1) << 31)
#define HOLDING (UINT32_C(1) << 30)

enum { QUEUE_LENGTH = 32 };

static bool copiers_enter(region *r) {
    uint32_t copiers = load_relaxed(&r->copiers);
    while (!(copiers & COPYING_CLOSED))
        if (atomic_compare_exchange_weak_explicit(&r->copiers, &copiers, copiers + 1, memory_order_acquire,
                                                  memory_order_relaxed))
            return true;
    return false;
}

static void copiers_leave(region *r, bool close) {
    if (close) {
        rare(RARE_SELF_FORWARD);
        atomic_fetch_or_explicit(&r->copiers, COPYING_CLOSED, memory_order_relaxed);
    }
    atomic_fetch_sub_explicit(&r->copiers, 1, memory_order_release);
}

static void copiers_await_none(const region *r) {
    for (unsigned tries = 0; atomic_load_explicit(&r->copiers, memory_order_acquire) != COPYING_CLOSED;
         tries++)
        back_off(tries);
}

/* For one who is inside, which keeps it from changing. */
static bool is_holding(const region *r) {
    return load_relaxed(&r->copiers) & HOLDING;
}

void copying_forbid(region *r) {
    store_relaxed(&r->copiers, HOLDING);
}

void copying_allow(region *r) {
    uint32_t empty = HOLDING;
    for (unsigned tries = 0; !atomic_compare_exchange_strong(&r->copiers, &empty, 0); empty = HOLDING)
        back_off(tries++);
}

/* Whoever copies is ordered after this by the handshake that follows, or by the count of those inside. */
void hold_in_place(const heap *h, uintptr_t address) {
    rare(RARE_PINNED_IN_SET);
    bitmap_claim(h->marks, address);
    if (!load_relaxed(&region_at(h, address)->holding))
        store_relaxed(&region_at(h, address)->holding, true);
}

static bool copying_failed_in(const region *r) {
    return load_relaxed(&r->copiers) & COPYING_CLOSED;
}

bool something_stayed_in(const region *r) {
    return load_relaxed(&r->holding) || copying_failed_in(r);
}

static inline void copy_body(uintptr_t to, uintptr_t from, size_t size) {
    if (size > 6 * WORD) {
        memcpy((void *)reference_to(to), (void *)reference_to(from), size - HEADER_SIZE);
        return;
    }
    for (size_t offset = HEADER_SIZE; offset < size; offset += WORD)
        memcpy((void *)(to + offset), (void *)(from + offset), WORD);
}

/* While the copy is still private, points its slots at neighbours that have moved already: their headers are
 * in the cache now, and will not be for the update. Returns the state that the copy's cards need. */
ALWAYS_INLINE uint8_t update_early(const heap *h, const shape *s, uintptr_t object, uintptr_t copy) {
    if (s->kind > SHAPE_MASKED)
        return CARD_PENDING;
    uint8_t needed = CARD_CLEAN;
    for (uint64_t bits = s->slot_mask; bits; bits &= bits - 1) {
        slot *place = (slot *)first_bit_address(reference_to(copy), bits);
        uintptr_t value = load_relaxed(place);
        if ((value ^ object) < h->region_size && !(value & 1)) {
            uint64_t header = header_of(object_of(value));
            if (header_is_forwarded(header))
                store_relaxed(place, value = reference_moved(value, header_copy(header)));
        }
        needed = (uint8_t)greater(needed, card_needed(h, (uintptr_t)place, value));
    }
    return needed;
}

static inline bool is_held(const heap *h, region *r, const shape *s, uintptr_t object, size_t size) {
    if (RARELY(s->immovable) && !load_relaxed(&r->holding))
        store_relaxed(&r->holding, true);
    return RARELY(load_relaxed(&r->holding)) &&
           (s->immovable || bitmap_next(h->marks, object, object + size) < object + size);
}

/* Counted among the region's copiers. Returns the copy that won, the object if it is held, or 0 if there was
 * no space. */
ALWAYS_INLINE uintptr_t try_copy(const evacuation *e, copier *c, region *r, bool young, uintptr_t object) {
    heap *h = e->heap;
    uint64_t header = header_of(object), length = header_length_field(header);
    if (RARELY(header & (FORWARDED | HASHED))) {
        if (header_is_forwarded(header))
            return header_copy(header);
        length = header_length(header);
    }
    const shape *s = shape_of(&h->types, header);
    size_t size = shape_size(s, length);
    if (is_held(h, r, s, object, size))
        return object;
    unsigned age = age_sum(header_age(header), r->age);
    bool stays_young = young && !bucket_is_due(s->type, header_bucket(header), age, e->promoted);
    buffer *b = stays_young ? &c->survivors : &c->promotions;
    if (fault_fires(FAULT_COPY) || (!buffer_fits(b, size + header_padding(header, b->top)) &&
                                    !buffer_refill(h, b, stays_young ? FOR_SURVIVORS : FOR_PROMOTION,
                                                   size + (header & ALIGNED ? WORD : 0))))
        return 0;
    if (RARELY(header_padding(header, b->top)))
        buffer_pad(b, WORD);

    uintptr_t copy = b->top;
    prefetch_to_write((void *)(copy + 4 * CACHE_LINE)); /* the CAS waits for every store before it */
    store_relaxed(header_at(copy), header_with_age(header, age_sum(age, 1)));
    copy_body(copy, object, size);
    if (RARELY(h->poisons))
        shadow_copy(&e->shadow, copy, object, size);
    uint8_t card = update_early(h, s, object, copy);
    fault_yield();
    if (!atomic_compare_exchange_strong_explicit(header_at(object), &header, copy | FORWARDED,
                                                 memory_order_acq_rel, memory_order_acquire)) {
        if (RARELY(h->poisons))
            shadow_bury(&e->shadow, copy, size, FATE_MOVED);
        rare(RARE_COPY_RACE_LOST);
        return header_copy(header);
    }

    /* Others may use the copy already. The collector looks for it, and at its cards, only after a handshake.
     */
    fault_yield();
    b->top += size;
    if (card != CARD_CLEAN)
        cards_raise(h, copy, copy + size, card);
    c->bytes += size;
    if (young) {
        c->young[age] += size;
        c->promoted[age] += b->flags & REGION_OLD ? size : 0;
    }
    return copy;
}

uintptr_t copy_object(const evacuation *e, copier *c, uintptr_t object) {
    uintptr_t copy = copy_if_made(object);
    if (copy != object)
        return copy;
    region *r = region_at(e->heap, object);
    if (copiers_enter(r)) {
        if (!is_holding(r))
            copy = try_copy(e, c, r, flags_at(e->heap, object) & REGION_YOUNG, object);
        if (copy == object) /* if it was held already, this is for is_known_to_stay */
            hold_in_place(e->heap, object);
        copiers_leave(r, !copy);
        if (copy && copy != object)
            rare(RARE_MUTATOR_COPY);
        if (copy)
            return copy;
    }
    copiers_await_none(r);
    return copy_if_made(object);
}

/* In a sparse region nearly every object is a cache miss, so each waits in a queue while it is fetched. */
void copy_region(const evacuation *e, copier *c, region *r) {
    if (!copiers_enter(r))
        return;
    const heap *h = e->heap;
    bool young = region_flags(h, r) & REGION_YOUNG, failed = false;
    uintptr_t card = region_start(h, r), last_card = region_end(h, r) - CARD_SIZE, waiting[QUEUE_LENGTH];
    uint64_t bits = bitmap_load(h->live, card);
    for (size_t in = 0, out = 0; !failed;) {
        while (!bits && card < last_card)
            bits = bitmap_load(h->live, card += CARD_SIZE);
        if (bits) {
            uintptr_t object = waiting[in++ % QUEUE_LENGTH] = first_bit_address(card, bits);
            bits &= bits - 1;
            prefetch_to_write((void *)object);
            __builtin_prefetch((void *)(object + CACHE_LINE));
            if (in < QUEUE_LENGTH)
                continue;
        } else if (in == out) {
            break;
        }
        failed = copying_failed_in(r) || !try_copy(e, c, r, young, waiting[out++ % QUEUE_LENGTH]);
    }
    copiers_leave(r, failed);
}
