#include "evacuation/update.h"

#include "evacuation/copy.h"
#include "heap/cards.h"

enum { SLICE_BYTES = 128 * 1024, REGION_WORK = 64 };

uintptr_t updated_object(const heap *h, uintptr_t object) {
    return flags_at(h, object) & REGION_IN_SET ? copy_if_made(object) : object;
}

ALWAYS_INLINE bool points_into_set(const heap *h, uintptr_t value) {
    return heap_holds(h, value) && flags_at(h, value) & REGION_IN_SET;
}

/* A CAS, because a thread may be storing here too; and whatever it stores is in to-space already. */
static inline uintptr_t redirect(slot *place, uintptr_t value) {
    uintptr_t updated = reference_to(copy_if_made(object_of(value)));
    atomic_compare_exchange_strong_explicit(place, &value, updated, memory_order_release,
                                            memory_order_relaxed);
    return updated;
}

static void update_root(void *context, slot *place) {
    uintptr_t value = atomic_load_explicit(place, memory_order_acquire);
    if (points_into_set(context, value))
        redirect(place, value);
}

/* Reading a forwarding pointer is a cache miss, so slots wait here while it is fetched. The scan lowers a
 * card as if its waiting slots were NULL, and each raises it again when its turn comes. The queue holds a
 * card's worth, so that comes after the lowering. */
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
    cards_raise(h, place, place + WORD, card_needed(h, place, redirect(entry.place, entry.value)));
}

ALWAYS_INLINE uintptr_t queue_update(void *context, slot *place, bool weak) {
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
    return 0;
}

/* What left is no longer trusted here. What stayed may point at a former neighbour from a clean card. */
static void keep_failed_region(const heap *h, region *r) {
    uintptr_t start = region_start(h, r), end = region_end(h, r);
    FOR_EACH_BIT (object, h->live, start, end) {
        uintptr_t copy = copy_if_made(object);
        if (copy != object) {
            bitmap_clear_owned(h->live, object);
            subtract_relaxed(&r->live, (uint32_t)object_size(h, copy));
        }
    }
    cards_raise(h, start, end, CARD_DIRTY);
}

void update_begin(evacuation *e, root_table *roots) {
    for (size_t i = 0; i < e->set.count; i++) {
        region *r = region_list_at(&e->set, e->heap, i);
        if (copying_failed_in(r))
            keep_failed_region(e->heap, r);
    }
    roots_scan(roots, e->heap, e->has_old, update_root, NULL, e->heap);
    cursor_reset(&e->cursor, load_relaxed(&e->heap->high_water));
}

static bool may_point_into_set(const evacuation *e, const region *r) {
    unsigned flags = region_flags(e->heap, r);
    if (flags & REGION_IN_SET)
        return copying_failed_in(r);
    return flags & (REGION_RAW | REGION_LARGE | REGION_TAIL) ? r->born < e->epoch : flags != 0;
}

size_t update_slice(void *context, copier *unused) {
    (void)unused;
    evacuation *e = context;
    heap *h = e->heap;
    unsigned cards = e->has_old ? CARDS_TO_ANY : CARDS_TO_YOUNG;
    update_queue q = {.heap = h};
    size_t work = 0;
    for (size_t index; work < SLICE_BYTES && cursor_claim(&e->cursor, &index); work += REGION_WORK)
        if (may_point_into_set(e, &h->regions[index]))
            work += cards_scan(h, &h->regions[index], cards, queue_update, &q);
    for (size_t i = 0; i < lesser(q.added, QUEUE_LENGTH); i++)
        finish_update(h, q.waiting[i]);
    return work;
}
