#include "evacuation/update.h"

#include "evacuation/copy.h"
#include "heap/cards.h"

enum { SLICE_BYTES = 128 * 1024, REGION_WORK = 64, ROOT_WORK = 32 };

uintptr_t updated_object(const heap *h, uintptr_t object) {
    return flags_at(h, object) & REGION_IN_SET ? copy_if_made(object) : object;
}

ALWAYS_INLINE bool points_into_set(const heap *h, uintptr_t value) {
    return heap_holds(h, value) && flags_at(h, value) & REGION_IN_SET;
}

/* A CAS, because a thread may be storing here too; and whatever it stores is in to-space already. */
static inline uintptr_t redirect(slot *place, uintptr_t value) {
    uintptr_t updated = reference_moved(value, copy_if_made(object_of(value)));
    atomic_compare_exchange_strong_explicit(place, &value, updated, memory_order_release,
                                            memory_order_relaxed);
    return updated;
}

static void update_root(void *context, slot *place) {
    uintptr_t value = atomic_load_explicit(place, memory_order_acquire);
    if (points_into_set(context, value))
        redirect(place, value);
}

/* Reading a forwarding pointer is a cache miss, so slots wait here while it is fetched. The scan refines a
 * card as if its waiting slots still pointed at the young, and each takes its bit back if its target was
 * promoted. The queue holds a card's worth, so that comes after the refinement; and it is emptied by the
 * slice that has the region. */
enum { QUEUE_LENGTH = CARD_SIZE / WORD };

typedef struct update_queue {
    const heap *heap;
    size_t added;
    struct waiting_slot {
        slot *place;
        uintptr_t value;
    } waiting[QUEUE_LENGTH];
} update_queue;

static inline void finish_update(const heap *h, struct waiting_slot entry) {
    uintptr_t place = (uintptr_t)entry.place;
    if (!card_needed(h, place, redirect(entry.place, entry.value)) &&
        load_relaxed(card_at(h, place)) == CARD_REFINED)
        bitmap_clear_owned(h->remembered, place);
}

ALWAYS_INLINE uintptr_t queue_update(void *context, slot *place, uintptr_t weak) {
    (void)weak;
    update_queue *q = context;
    uintptr_t value = atomic_load_explicit(place, memory_order_acquire);
    if (!points_into_set(q->heap, value))
        return value;
    __builtin_prefetch((void *)object_of(value));
    struct waiting_slot *entry = &q->waiting[q->added % QUEUE_LENGTH];
    if (q->added++ >= QUEUE_LENGTH)
        finish_update(q->heap, *entry);
    *entry = (struct waiting_slot){place, value};
    return value;
}

void update_begin(evacuation *e, root_table *roots) {
    roots_begin_scan(e->roots = roots, e->has_old);
    region_cursor_reset(&e->to_update, e->heap, e->has_old ? SET_TAKEN : SETS_FOR_YOUNG_CYCLE);
}

/* It may have pointed at a neighbour from a clean card, and a thread may have healed it since. */
ALWAYS_INLINE void update_slot_of_survivor(void *context, slot *place) {
    const heap *h = context;
    uintptr_t at = (uintptr_t)place, value = atomic_load_explicit(place, memory_order_acquire);
    if (points_into_set(h, value) && copy_if_made(object_of(value)) != object_of(value))
        value = redirect(place, value);
    if (card_needed(h, at, value))
        cards_raise(h, at, at + WORD, CARD_PENDING);
}

/* For a region of the set in which something stayed. It drops the objects that left from the live bitmap. */
static size_t update_survivors(heap *h, region *r) {
    size_t live = 0, objects = 0;
    cards_discard_refinement(h, r);
    for (uintptr_t card = region_start(h, r); card < region_end(h, r); card += CARD_SIZE) {
        uint64_t listed = bitmap_load(h->live, card), stayed = 0;
        for (uint64_t bits = listed; bits; bits &= bits - 1, objects++) {
            uintptr_t object = first_bit_address(card, bits);
            uint64_t header = header_of(object);
            if (header_is_forwarded(header))
                continue;
            stayed |= bitmap_bit(object);
            live += size_from_header(&h->types, header);
            visit_slots(shape_of(&h->types, header), object, header, update_slot_of_survivor, h);
        }
        if (stayed != listed)
            atomic_store_explicit(bitmap_word(h->live, card), stayed, memory_order_release);
    }
    store_relaxed(&r->live, (uint32_t)live);
    return bitmap_size(h->region_size) + objects * WORD + live;
}

/* Returns the bytes covered. Cards know nothing of pointers to old objects. */
static size_t update_region(const evacuation *e, region *r, update_queue *q) {
    const heap *h = e->heap;
    unsigned flags = region_flags(h, r);
    if (!flags)
        return 0;
    if (!(flags & REGION_IN_SET)) {
        bool is_new = load_relaxed(&r->born) >= e->epoch && !is_listed_in(flags); /* and so has no copies */
        return is_new ? 0 : cards_scan(h, r, e->has_old, queue_update, q);
    }
    return something_stayed_in(r) ? update_survivors(e->heap, r) : 0;
}

size_t update_slice(slice_call call) {
    evacuation *e = call.job;
    heap *h = e->heap;
    update_queue q = {.heap = h};
    size_t work = 0;
    for (size_t read; work < SLICE_BYTES && (read = roots_scan_some(e->roots, h, update_root, h));)
        work += read * ROOT_WORK;
    for (region *r; work < SLICE_BYTES && (r = region_cursor_claim(&e->to_update, h));)
        work += update_region(e, r, &q) + REGION_WORK;
    for (size_t i = 0; i < lesser(q.added, QUEUE_LENGTH); i++)
        finish_update(h, q.waiting[i]);
    return work;
}
