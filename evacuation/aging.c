#include "evacuation/aging.h"

#include "evacuation/selection.h"
#include "heap/free_space.h"
#include "heap/regions.h"
#include "heap/walk.h"

enum { MOST_OVERDUE = TN_AGES }; /* cycles */

typedef struct age_range {
    const region *region;
    unsigned youngest, oldest;
} age_range;

static void note_age(void *context, uintptr_t object, uint64_t header) {
    (void)object;
    age_range *ages = context;
    unsigned age = age_sum(header_age(header), ages->region->age);
    ages->youngest = (unsigned)lesser(ages->youngest, age);
    ages->oldest = (unsigned)greater(ages->oldest, age);
}

/* Newborns will share the region, so its own age must become 0. */
static void move_age_to_header(void *context, uintptr_t object, uint64_t header) {
    const region *r = context;
    unsigned age = age_sum(header_age(header), r->age);
    while (age != header_age(header) &&
           !atomic_compare_exchange_weak_explicit(header_at(object), &header, header_with_age(header, age),
                                                  memory_order_relaxed, memory_order_relaxed))
        continue;
}

/* Each run costs a call of the slow path, so narrow ones are not worth filling while the heap has room. This
 * judges from the bitmap alone, by the half cards on which no object starts. */
static bool is_worth_offering(const heap *h, const region *r) {
    size_t halves = 0;
    for (uintptr_t card = region_start(h, r); card < region_end(h, r); card += CARD_SIZE) {
        uint64_t starts = bitmap_load(h->live, card);
        halves += (size_t) !(uint32_t)starts + !(starts >> 32);
    }
    return halves * CARD_SIZE / 2 >= h->region_size / 4 || heap_free(h) < heap_used(h);
}

/* A sparse region takes its free space along when it is promoted, and hundreds of sleeping threads may each
 * hold something in one. So regions take turns, at a rate of about one in each cycle: first those in which
 * all is due, and then those that keep gaining new objects. But no wait grows with the heap, since every slot
 * that points at a young object is scanned in each cycle. */
static bool is_due(const aging *a, region *r) {
    age_range ages = {.region = r, .youngest = TN_AGES - 1};
    region_visit_listed(a->heap, r, note_age, &ages);
    r->overdue = ages.oldest == TN_AGES - 1 ? r->overdue + 1 : 0;
    bool is_all_due = ages.youngest >= LEAST_AGE_IN_PLACE && a->promoted >> ages.youngest & 1;
    return (is_all_due && !a->is_turn_taken) || r->overdue > lesser(a->offered_before, MOST_OVERDUE);
}

static void age_region(aging *a, region *r) {
    heap *h = a->heap;
    bool is_sparse =
        region_state_of(h, r) == STATE_SWEPT && !region_is_dense(h, r, load_relaxed(&r->live), a->settings);
    if (is_sparse && is_due(a, r)) {
        a->is_turn_taken = true;
        a->promoted_bytes += load_relaxed(&r->live);
        region_promote(h, r);
        offer_old_region(h, r);
        return;
    }
    r->age = (uint8_t)age_sum(r->age, 1);
    /* Poison catches a stale pointer only until the memory is used again. */
    bool quarantined = a->settings->continuous && heap_used(h) < heap_capacity(h) / 4;
    if (!is_sparse || quarantined || !is_worth_offering(h, r))
        return;
    region_visit_listed(h, r, move_age_to_header, r);
    r->age = 0;
    a->offered++;
    free_space_offer(h, r);
}

/* Regions born after the epoch hold newborns, or copies whose headers have their age. */
void aging_begin(aging *a, age_set promoted, uint64_t epoch) {
    a->promoted = promoted;
    a->offered_before = a->offered;
    a->promoted_bytes = a->offered = 0;
    a->is_turn_taken = false;
    FOR_EACH_REGION_IN (r, a->heap, SET_YOUNG)
        if ((region_flags(a->heap, r) & (REGION_YOUNG | REGION_IN_SET)) == REGION_YOUNG &&
            load_relaxed(&r->born) <= epoch)
            age_region(a, r);
}

void aging_finish(aging *a, const region_list *kept) {
    for (size_t i = 0; i < kept->count; i++) {
        region *r = region_list_at(kept, a->heap, i);
        if (region_flags(a->heap, r) & REGION_YOUNG)
            age_region(a, r);
        else
            offer_old_region(a->heap, r);
    }
}
