#include "heap/commit.h"

#include "base/reservation.h"
#include "heap/cards.h"

#include <string.h>

#define UNIT (4 * KIB)          /* of a region's `resident` bits */
#define TINY_HEAP (3 * GRANULE) /* to which one more huge page would add too much */

/* Memory is quicker to zero than to give back and fault in again, and a large object with fewer whole huge
 * pages than this is seldom sparse enough to leave one untouched. */
#define LEAST_DISCARDED (2 * GRANULE)

/* A virtual machine's host may take this long over a huge page that it has to find first. */
#define LONGEST_TOUCH (20 * MILLISECOND)

/* Splitting a huge page slows every later fault near it, so the heap first passes its commit goal by this
 * share. */
enum { UNSPLIT_DIVISOR = 24 };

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

static uint64_t units_below(size_t offset) {
    return offset >= 64 * UNIT ? UINT64_MAX : ((uint64_t)1 << offset / UNIT) - 1;
}

static size_t bytes_in(uint64_t units) {
    return (size_t)__builtin_popcountll(units) * UNIT;
}

size_t commit_resident_bytes(const region *r) {
    return bytes_in(r->resident);
}

static void set_resident(heap *h, region *r, uint64_t units) {
    granule *g = granule_of(h, r);
    size_t change = bytes_in(units) - bytes_in(r->resident);
    g->resident += (uint32_t)change;
    h->granules_open = greater(h->granules_open, (size_t)(g - h->granules) + 1);
    store_relaxed(&h->committed, load_relaxed(&h->committed) + change);
    r->resident = units;
    r->soiled = r->soiled && units;
}

static void set_all_resident(heap *h, const granule *g, size_t bytes_each) {
    FOR_EACH_REGION_OF (r, h, g)
        set_resident(h, r, units_below(bytes_each));
}

static void set_released(heap *h, region *r, size_t bytes) {
    add_relaxed(&h->released[generation_in(region_flags(h, r))], bytes - r->released);
    r->released = (uint32_t)bytes;
}

static bool is_in_small_range(const heap *h, uintptr_t start) {
    return start >= h->small_from && start < h->small_to;
}

/* Returns whether it could take a huge page until now, though it lies among split ones. */
static bool end_exemption(heap *h, const granule *g) {
    bool was_exempt = false;
    for (size_t i = 0; i < EXEMPT_GRANULES; i++)
        if (h->exempt[i] == g) {
            h->exempt[i] = NULL;
            was_exempt = true;
        }
    return was_exempt;
}

/* Or the kernel would soon make a huge page of it again. One range serves them all, since a process may have
 * only so many mappings. */
static void note_split(heap *h, granule *g) {
    uintptr_t start = granule_start(h, g);
    g->split = true;
    bool was_exempt = end_exemption(h, g);
    if (h->split_count++ && is_in_small_range(h, start) && !was_exempt)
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

/* The latest few are exempt from that range, since a huge page outlasts the advice that allowed it. */
static void commit_whole(heap *h, granule *g) {
    if (g->split)
        note_whole(h, g);
    set_all_resident(h, g, h->region_size);
    store_relaxed(&g->touch, UNTOUCHED);
    if (!is_in_small_range(h, granule_start(h, g)))
        return;
    granule **place = &h->exempt[h->exemptions++ % EXEMPT_GRANULES], *oldest = *place;
    if (oldest && is_in_small_range(h, granule_start(h, oldest)))
        memory_avoid_huge_pages((void *)granule_start(h, oldest), GRANULE);
    reservation_restore_page_size(h->tables, granule_start(h, g), GRANULE);
    *place = g;
}

void commit_minimum(heap *h) {
    if (h->resident % GRANULE)
        note_split(h, &h->granules[h->resident / GRANULE]);
    for_memory_and_tables(h, h->base, h->resident, memory_populate);
    for (size_t offset = 0; offset < h->resident; offset += h->region_size)
        set_resident(h, region_at(h, h->base + offset), units_below(h->region_size));
}

bool commit_open(heap *h, uintptr_t end) {
    return reservation_extend(h->tables, end - h->base);
}

void commit_region(heap *h, region *r, size_t needed) {
    granule *g = granule_of(h, r);
    if (!g->resident && !g->split) {
        if (load_relaxed(&h->commit_goal) < TINY_HEAP && needed == h->region_size)
            note_split(h, g);
        else
            commit_whole(h, g);
        g->idle_since = now_ns();
    }
    set_resident(h, r, r->resident | units_below(lesser(align_up(needed, page_size()), h->region_size)));
    g->regions_in_use++;
    r->trimmed = (uint32_t)(h->region_size - (size_t)(64 - __builtin_clzll(r->resident)) * UNIT);
    r->needs_zeroing = r->soiled;
    r->soiled = true;
}

void commit_release_region(heap *h, region *r) {
    granule *g = granule_of(h, r);
    set_released(h, r, 0);
    g->regions_in_use--;
    g->idle_since = now_ns();
}

/* Returns the bytes that had memory. */
static size_t discard_part(heap *h, region *r, size_t from, size_t to) {
    granule *g = granule_of(h, r);
    uint64_t units = r->resident & units_below(to) & ~units_below(from);
    if (!units)
        return 0;
    if (!g->split)
        note_split(h, g);
    bool stays_soiled = r->resident & ~units;
    (stays_soiled ? memory_abandon : memory_discard)((void *)(region_start(h, r) + from), to - from);
    set_resident(h, r, r->resident & ~units);
    return bytes_in(units);
}

void commit_shrink_region(heap *h, region *r, size_t kept) {
    discard_part(h, r, kept, h->region_size);
}

void commit_release_pages(heap *h, region *r, uintptr_t start, uintptr_t end) {
    uintptr_t base = region_start(h, r);
    if (base - h->base >= h->resident)
        set_released(h, r, r->released + discard_part(h, r, start - base, end - base));
}

void commit_restore_region(heap *h, region *r) {
    if (!r->released)
        return;
    size_t before = load_relaxed(&h->committed);
    set_released(h, r, 0);
    set_resident(h, r, units_below(region_charge(h, r)));
    r->soiled = true;
    commit_make_up_for(h, before);
}

static void zero_soiled(const heap *h, uintptr_t start, uintptr_t end) {
    for (uintptr_t to; start < end; start = to) {
        to = lesser(end, region_end(h, region_at(h, start)));
        if (region_at(h, start)->needs_zeroing)
            memset((void *)start, 0, to - start);
    }
}

void commit_zero_large(const heap *h, uintptr_t start, uintptr_t end) {
    uintptr_t first = align_up(greater(start, h->base + h->resident), GRANULE),
              last = align_down(end, GRANULE);
    if (last < first + LEAST_DISCARDED) {
        zero_soiled(h, start, end);
        return;
    }
    zero_soiled(h, start, first);
    memory_discard((void *)first, last - first);
    zero_soiled(h, last, end);
}

static void discard_granule(heap *h, granule *g) {
    uintptr_t start = granule_start(h, g);
    for_memory_and_tables(h, start, GRANULE, memory_discard);
    memory_discard((char *)h->pins + (start - h->base) / WORD, GRANULE / WORD);
    memory_discard((void *)bitmap_word(h->noted, start), bitmap_size(GRANULE));
    memory_discard((void *)bitmap_word(h->remembered, start), bitmap_size(GRANULE));
    if (g->split)
        note_whole(h, g);
    set_all_resident(h, g, 0);
    h->lowest_uncommitted = lesser(h->lowest_uncommitted, (size_t)(g - h->granules));
}

/* All of a granule that is wholly free; and if it `may_split`, the free regions of any other. Nothing below
 * `floor` goes. One that is being faulted in is spared, unless the heap is past its capacity. */
static void discard_free(heap *h, granule *g, bool may_split, uintptr_t floor) {
    if (!g->resident || (g->paging && load_relaxed(&h->committed) <= heap_capacity(h)))
        return;
    if (!g->paging && !g->regions_in_use && granule_start(h, g) >= floor)
        discard_granule(h, g);
    else if ((may_split || g->split) && g->regions_in_use < GRANULE >> h->region_shift)
        FOR_EACH_REGION_OF (r, h, g)
            if (!region_flags(h, r) && region_start(h, r) >= floor)
                commit_shrink_region(h, r, 0);
}

/* From the top, because regions are taken from the bottom. */
static void discard_down_to(heap *h, size_t bound, bool may_split) {
    for (size_t index = h->granules_open; index-- > 0 && load_relaxed(&h->committed) > bound;)
        discard_free(h, &h->granules[index], may_split, h->base);
}

bool commit_make_up_for(heap *h, size_t before) {
    size_t wanted = greater(load_relaxed(&h->commit_goal), heap_footprint(h)) + GRANULE;
    size_t bound = lesser(greater(wanted, before), heap_capacity(h));
    if (load_relaxed(&h->committed) <= bound)
        return false;
    discard_down_to(h, bound, /*may_split=*/false);
    discard_down_to(h, lesser(greater(wanted + wanted / UNSPLIT_DIVISOR, before), heap_capacity(h)),
                    /*may_split=*/true);
    return true;
}

/* A region with no objects may be in use and yet have given back every page. */
static bool is_unused(const granule *g) {
    return !g->resident && !g->regions_in_use && !g->paging;
}

/* False if another thread is doing so. The state orders nothing: a write that comes too soon only faults. */
static bool try_touch(granule *g, uintptr_t address) {
    uint32_t state = load_relaxed(&g->touch);
    if (state != UNTOUCHED || !atomic_compare_exchange_strong(&g->touch, &state, TOUCHING))
        return state == TOUCHED;
    memory_populate((void *)address, 1);
    store_relaxed(&g->touch, TOUCHED);
    futex_wake_all(&g->touch);
    return true;
}

/* Rather than wait, it faults in the next granule. It gives up on a thread that has lost its processor. */
void commit_touch(heap *h, uintptr_t run) {
    granule *g = granule_of(h, region_at(h, run));
    if (try_touch(g, run))
        return;
    if (commit_is_behind(h))
        commit_ahead(h);
    futex_wait(&g->touch, TOUCHING, now_ns() + LONGEST_TOUCH);
    store_relaxed(&g->touch, TOUCHED);
}

bool commit_ahead(heap *h) {
    pthread_mutex_lock(&h->lock);
    while (h->lowest_uncommitted < h->span / GRANULE && !is_unused(&h->granules[h->lowest_uncommitted]))
        h->lowest_uncommitted++;
    granule *g = &h->granules[h->lowest_uncommitted];
    bool found = h->lowest_uncommitted < h->span / GRANULE &&
                 load_relaxed(&h->committed) + GRANULE <= heap_capacity(h) &&
                 commit_open(h, granule_start(h, g) + GRANULE);
    if (found) {
        commit_whole(h, g);
        g->paging = true;
        pthread_mutex_unlock(&h->lock);
        try_touch(g, granule_start(h, g));
        for_memory_and_tables(h, granule_start(h, g), GRANULE, memory_populate);
        pthread_mutex_lock(&h->lock);
        FOR_EACH_REGION_OF (r, h, g)
            if (!r->resident && !region_flags(h, r)) /* it was given back meanwhile, perhaps too soon */
                memory_abandon((void *)region_start(h, r), h->region_size);
        g->paging = false;
        g->idle_since = now_ns();
    }
    pthread_mutex_unlock(&h->lock);
    return found;
}

void commit_set_minimum(heap *h, size_t bytes) {
    pthread_mutex_lock(&h->lock);
    store_relaxed(&h->resident, lesser(align_up(bytes, h->region_size), heap_capacity(h)));
    pthread_mutex_unlock(&h->lock);
}

void commit_up_to_minimum(heap *h) {
    while (load_relaxed(&h->committed) < load_relaxed(&h->resident) && commit_ahead(h))
        continue;
}

void commit_forget_paging(heap *h) {
    for (granule *g = h->granules; g < h->granules + h->granules_open; g++)
        if (g->paging || load_relaxed(&g->touch) == TOUCHING) { /* or a child would copy the whole table */
            g->paging = false;
            store_relaxed(&g->touch, TOUCHED);
        }
}

static void close_unused_tail(heap *h) {
    size_t granules = h->granules_open;
    while (granules && is_unused(&h->granules[granules - 1]))
        granules--;
    reservation_retract(h->tables, granules * GRANULE);
    h->granules_open = granules;
    h->small_to = lesser(h->small_to, h->base + granules * GRANULE); /* what is closed is mapped anew */
}

static size_t release(heap *h, uint64_t since, size_t floor, bool spares_huge_pages) {
    size_t released = 0;
    pthread_mutex_lock(&h->lock);
    for (size_t index = h->granules_open; index-- > h->resident / GRANULE;) {
        granule *g = &h->granules[index];
        size_t committed = load_relaxed(&h->committed);
        if (g->idle_since > since || committed < floor + g->resident)
            continue;
        /* Huge pages are worth a little waste. */
        discard_free(
            h, g, !spares_huge_pages || committed > heap_footprint(h) + heap_footprint(h) / 8 + 2 * GRANULE,
            h->base + h->resident);
        released += committed - load_relaxed(&h->committed);
        pthread_mutex_unlock(&h->lock); /* one granule at a time, so that allocation goes on */
        pthread_mutex_lock(&h->lock);
    }
    if (released)
        close_unused_tail(h);
    pthread_mutex_unlock(&h->lock);
    return released;
}

size_t commit_release_idle(heap *h, uint64_t since, size_t floor) {
    return release(h, since, floor, /*spares_huge_pages=*/true);
}

void commit_release_all(heap *h) {
    release(h, NEVER, 0, /*spares_huge_pages=*/false);
}
