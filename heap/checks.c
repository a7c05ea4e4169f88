#include "heap/checks.h"

#include "heap/free_space.h"
#include "heap/region_checks.h"
#include "heap/region_sets.h"

static void check_counts(heap *h) {
    size_t used = 0, old = 0, large = 0, released[GENERATIONS] = {0};
    pthread_mutex_lock(&h->lock);
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r);
        ASSERT(region.sets,
               region_set_has(h, SET_TAKEN, region_number(h, r)) == !!flags &&
                   region_set_has(h, SET_YOUNG, region_number(h, r)) == !!(flags & REGION_YOUNG));
        used += flags ? region_charge(h, r) : 0;
        old += flags & REGION_OLD ? region_charge(h, r) : 0;
        large += is_large_in(flags) ? region_charge(h, r) : 0;
        released[generation_in(flags)] += r->released;
    }
    ASSERT(heap.counts,
           used == heap_used(h) && used <= heap_capacity(h) && old == load_relaxed(&h->old_used));
    ASSERT(heap.counts, large == load_relaxed(&h->large_used));
    for (generation of = 0; of < GENERATIONS; of++)
        ASSERT(heap.counts, released[of] == heap_released(h, of));
    pthread_mutex_unlock(&h->lock);
}

void check_heap(heap *h) {
    FOR_EACH_REGION (r, h) {
        if (!region_flags(h, r))
            continue;
        check_region(h, r);
        check_bitmaps(h, r);
        check_cards(h, r);
    }
    check_counts(h);
    check_free_space(h);
}
