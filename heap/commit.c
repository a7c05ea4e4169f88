#include "heap/commit.h"

#include "base/error.h"
#include "base/reservation.h"
#include "heap/cards.h"

static granule *granule_of(const heap *h, const region *r) {
    return &h->granules[(region_start(h, r) - h->base) / GRANULE];
}

static void for_memory_and_tables(const heap *h, uintptr_t start, size_t size, void (*act)(void *, size_t)) {
    act((void *)start, size);
    act((void *)bitmap_word(h->live, start), bitmap_size(size));
    act((void *)bitmap_word(h->marks, start), bitmap_size(size));
    act((void *)card_at(h, start), size >> CARD_SHIFT);
}

void commit_minimum(heap *h) {
    for_memory_and_tables(h, h->base, h->resident, memory_populate);
    for (size_t i = 0; i < h->resident / GRANULE; i++)
        h->granules[i].committed = true;
    store_relaxed(&h->committed, h->resident);
}

void commit_region(heap *h, region *r) {
    granule *g = granule_of(h, r);
    g->regions_in_use++;
    r->needs_zeroing = r->soiled;
    r->soiled = true;
    /* One region ahead, where a large object's header is written before its regions are claimed. */
    if (!reservation_extend(h->tables, lesser(h->span, region_end(h, r) - h->base + h->region_size)))
        misuse("tn_new", "the system refuses to commit memory within max_heap; lower max_heap");
    if (!g->committed) {
        g->committed = true;
        add_relaxed(&h->committed, GRANULE);
    }
}

void commit_release_region(heap *h, const region *r) {
    granule *g = granule_of(h, r);
    if (--g->regions_in_use == 0)
        g->idle_since = now_ns();
}

static bool uncommit_if_idle(heap *h, size_t index, uint64_t since, size_t floor) {
    granule *g = &h->granules[index];
    if (!g->committed || g->regions_in_use || g->idle_since > since || load_relaxed(&h->committed) <= floor)
        return false;
    uintptr_t start = h->base + index * GRANULE;
    for_memory_and_tables(h, start, GRANULE, memory_discard);
    for (size_t i = 0; i < GRANULE >> h->region_shift; i++)
        region_at(h, start)[i].soiled = false;
    g->committed = false;
    subtract_relaxed(&h->committed, GRANULE);
    return true;
}

static size_t granules_touched(const heap *h) {
    return align_up(greater(load_relaxed(&h->high_water) << h->region_shift, h->resident), GRANULE) / GRANULE;
}

void commit_trim(heap *h) {
    size_t limit = align_up(heap_capacity(h), GRANULE);
    for (size_t index = granules_touched(h); index-- > 0 && load_relaxed(&h->committed) > limit;)
        uncommit_if_idle(h, index, NEVER, limit);
}

static void close_unused_tail(heap *h) {
    pthread_mutex_lock(&h->lock);
    size_t granules = granules_touched(h);
    while (granules && !h->granules[granules - 1].committed)
        granules--;
    reservation_retract(h->tables, granules * GRANULE + h->region_size);
    pthread_mutex_unlock(&h->lock);
}

size_t commit_release_idle(heap *h, uint64_t since) {
    size_t released = 0;
    for (size_t index = granules_touched(h); index-- > 0 && load_relaxed(&h->committed) > h->resident;) {
        pthread_mutex_lock(&h->lock); /* one granule at a time, so that allocation goes on */
        released += uncommit_if_idle(h, index, since, h->resident) ? GRANULE : 0;
        pthread_mutex_unlock(&h->lock);
    }
    if (released)
        close_unused_tail(h);
    return released;
}
