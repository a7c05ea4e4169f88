#include "heap/commit.h"

#include "base/reservation.h"
#include "heap/cards.h"

#define TINY_HEAP (3 * GRANULE) /* to which one more huge page would add too much */

static granule *granule_of(const heap *h, const region *r) {
    return &h->granules[(region_start(h, r) - h->base) / GRANULE];
}

static uintptr_t granule_start(const heap *h, const granule *g) {
    return h->base + (size_t)(g - h->granules) * GRANULE;
}

#define FOR_EACH_REGION_OF(r, h, g)                                                                      \
    for (region *r = region_at(h, granule_start(h, g)), *r##_end = (r) + (GRANULE >> (h)->region_shift); \
         (r) < r##_end; (r)++)

static void for_memory_and_tables(const heap *h, uintptr_t start, size_t size, void (*act)(void *, size_t)) {
    act((void *)start, size);
    act((void *)bitmap_word(h->live, start), bitmap_size(size));
    act((void *)bitmap_word(h->marks, start), bitmap_size(size));
    act((void *)card_at(h, start), size >> CARD_SHIFT);
}

static void set_resident(heap *h, region *r, size_t bytes) {
    granule *g = granule_of(h, r);
    g->resident += (uint32_t)bytes - r->resident;
    h->granules_open = greater(h->granules_open, (size_t)(g - h->granules) + 1);
    store_relaxed(&h->committed, load_relaxed(&h->committed) + bytes - r->resident);
    r->resident = (uint32_t)bytes;
    r->soiled = r->soiled && bytes;
}

static void set_all_resident(heap *h, const granule *g, size_t bytes_each) {
    FOR_EACH_REGION_OF (r, h, g)
        set_resident(h, r, bytes_each);
}

/* Or the kernel would soon make a huge page of it again. One range serves them all, since a process may have
 * only so many mappings. */
static void note_split(heap *h, granule *g) {
    uintptr_t start = granule_start(h, g);
    g->split = true;
    if (h->split_count++ && start >= h->small_from && start < h->small_to)
        return;
    h->small_from = h->small_to ? lesser(h->small_from, start) : start;
    h->small_to = greater(h->small_to, start + GRANULE);
    memory_avoid_huge_pages((void *)h->small_from, h->small_to - h->small_from);
}

static void note_whole(heap *h, granule *g) {
    g->split = false;
    if (--h->split_count)
        return;
    reservation_restore_page_size(h->tables, h->small_from, h->small_to - h->small_from);
    h->small_from = h->small_to = 0;
}

void commit_minimum(heap *h) {
    for_memory_and_tables(h, h->base, h->resident, memory_populate);
    for (size_t i = 0; i < h->resident / GRANULE; i++)
        set_all_resident(h, &h->granules[i], h->region_size);
    for (size_t past = heap_capacity(h); past < h->resident; past += h->region_size)
        commit_shrink_region(h, region_at(h, h->base + past), 0);
}

bool commit_open(heap *h, uintptr_t end) {
    return reservation_extend(h->tables, end - h->base);
}

void commit_region(heap *h, region *r, size_t needed) {
    granule *g = granule_of(h, r);
    if (!g->resident && !g->split) {
        if (load_relaxed(&h->goal) < TINY_HEAP && needed == h->region_size)
            note_split(h, g);
        else
            set_all_resident(h, g, h->region_size);
        g->idle_since = now_ns();
    }
    set_resident(h, r, greater(r->resident, lesser(align_up(needed, page_size()), h->region_size)));
    g->regions_in_use++;
    r->trimmed = (uint32_t)h->region_size - r->resident;
    r->needs_zeroing = r->soiled;
    r->soiled = true;
}

void commit_release_region(heap *h, const region *r) {
    granule *g = granule_of(h, r);
    g->regions_in_use--;
    g->idle_since = now_ns();
}

void commit_shrink_region(heap *h, region *r, size_t kept) {
    granule *g = granule_of(h, r);
    if (r->resident <= kept)
        return;
    if (!g->split)
        note_split(h, g);
    memory_discard((void *)(region_start(h, r) + kept), r->resident - kept);
    set_resident(h, r, kept);
}

static void discard_granule(heap *h, granule *g) {
    uintptr_t start = granule_start(h, g);
    for_memory_and_tables(h, start, GRANULE, memory_discard);
    memory_discard((void *)bitmap_word(h->pinned, start), bitmap_size(GRANULE));
    memory_discard((void *)bitmap_word(h->remembered, start), bitmap_size(GRANULE));
    if (g->split)
        note_whole(h, g);
    set_all_resident(h, g, 0);
    h->lowest_uncommitted = lesser(h->lowest_uncommitted, (size_t)(g - h->granules));
}

/* All of a granule that is wholly free; and if it `may_split`, the free regions of any other. */
static void discard_free(heap *h, granule *g, bool may_split) {
    if (g->paging)
        return;
    if (g->resident && !g->regions_in_use)
        discard_granule(h, g);
    else if (g->resident && may_split && g->regions_in_use < GRANULE >> h->region_shift)
        FOR_EACH_REGION_OF (r, h, g)
            if (!region_flags(h, r))
                commit_shrink_region(h, r, 0);
}

/* From the top, because regions are taken from the bottom. */
static void discard_down_to(heap *h, size_t bound, bool may_split) {
    for (size_t index = h->granules_open; index-- > 0 && load_relaxed(&h->committed) > bound;)
        discard_free(h, &h->granules[index], may_split);
}

void commit_make_up_for(heap *h, size_t before) {
    size_t allowed = greater(greater(load_relaxed(&h->goal), heap_used(h)) + GRANULE, before);
    size_t bound = lesser(allowed, heap_capacity(h));
    if (load_relaxed(&h->committed) <= bound)
        return;
    discard_down_to(h, bound, false);
    discard_down_to(h, bound, true);
}

bool commit_ahead(heap *h) {
    pthread_mutex_lock(&h->lock);
    while (h->lowest_uncommitted < h->span / GRANULE && h->granules[h->lowest_uncommitted].resident)
        h->lowest_uncommitted++;
    granule *g = &h->granules[h->lowest_uncommitted];
    bool found = h->lowest_uncommitted < h->span / GRANULE &&
                 load_relaxed(&h->committed) + GRANULE <= heap_capacity(h) &&
                 commit_open(h, granule_start(h, g) + GRANULE);
    if (found) {
        set_all_resident(h, g, h->region_size);
        g->paging = true;
        pthread_mutex_unlock(&h->lock);
        for_memory_and_tables(h, granule_start(h, g), GRANULE, memory_populate);
        pthread_mutex_lock(&h->lock);
        g->paging = false;
        g->idle_since = now_ns();
    }
    pthread_mutex_unlock(&h->lock);
    return found;
}

void commit_forget_paging(heap *h) {
    for (granule *g = h->granules; g < h->granules + h->granules_open; g++)
        if (g->paging) /* or a child would copy the whole table */
            g->paging = false;
}

static void close_unused_tail(heap *h) {
    size_t granules = h->granules_open;
    while (granules && !h->granules[granules - 1].resident)
        granules--;
    reservation_retract(h->tables, granules * GRANULE);
    h->granules_open = granules;
    h->small_to = lesser(h->small_to, h->base + granules * GRANULE); /* what is closed is mapped anew */
}

size_t commit_release_idle(heap *h, uint64_t since, size_t floor) {
    size_t released = 0;
    pthread_mutex_lock(&h->lock);
    for (size_t index = h->granules_open; index-- > h->resident / GRANULE;) {
        granule *g = &h->granules[index];
        size_t committed = load_relaxed(&h->committed);
        if (g->idle_since > since || committed < floor + g->resident)
            continue;
        /* Huge pages are worth a little waste. */
        discard_free(h, g, committed > heap_used(h) + heap_used(h) / 8 + 2 * GRANULE);
        released += committed - load_relaxed(&h->committed);
        pthread_mutex_unlock(&h->lock); /* one granule at a time, so that allocation goes on */
        pthread_mutex_lock(&h->lock);
    }
    if (released)
        close_unused_tail(h);
    pthread_mutex_unlock(&h->lock);
    return released;
}
