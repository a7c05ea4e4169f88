#include "heap/regions.h"

#include "heap/cards.h"
#include "heap/commit.h"

#include <assert.h>
#include <string.h>

static size_t region_count(const heap *h) {
    return h->span >> h->region_shift;
}

/* The first index from `from` whose region is taken, or is free; the region count if there is none. */
static size_t next_with(const heap *h, size_t from, bool taken) {
    uint64_t wanted = UINT64_MAX << from % 64;
    for (size_t word = from / 64; word * 64 < region_count(h); word++, wanted = UINT64_MAX) {
        uint64_t bits = (taken ? h->taken[word] : ~h->taken[word]) & wanted;
        if (bits)
            return lesser(word * 64 + (size_t)__builtin_ctzll(bits), region_count(h));
    }
    return region_count(h);
}

static void forget_marked(region *r) {
    for (unsigned age = 0; age < TN_AGES; age++)
        store_relaxed(&r->marked[age], 0);
}

static unsigned traced_flag(unsigned flags) {
    return flags & REGION_TAIL    ? 0
           : flags & REGION_YOUNG ? REGION_TRACED_YOUNG
           : flags                ? REGION_TRACED_OLD
                                  : 0;
}

static void claim(heap *h, region *r, space where, unsigned form, size_t extent) {
    size_t index = (size_t)(r - h->regions);
    bool old = where == SPACE_OLD || where == SPACE_IMMORTAL;
    h->taken[index / 64] |= (uint64_t)1 << index % 64;
    commit_region(h, r);
    store_relaxed(&h->high_water, greater(load_relaxed(&h->high_water), index + 1));
    add_relaxed(&h->used, 1);
    add_relaxed(&h->old_used, old);
    r->immortal = where == SPACE_IMMORTAL;
    r->extent = (uint32_t)extent;
    r->born = h->epoch;
    unsigned flags = form | (old ? REGION_OLD : REGION_YOUNG);
    atomic_store_explicit(&h->flags[index], (uint8_t)(flags | (traced_flag(flags) & h->enrolling)),
                          memory_order_release);
}

/* When verifying: the free region that has been poison for longest, of the first few. */
static region *longest_free(const heap *h) {
    enum { QUARANTINED_REGIONS = 128 };
    region *chosen = &h->regions[h->lowest_free];
    size_t end = lesser(h->capacity, QUARANTINED_REGIONS + 2 * load_relaxed(&h->used));
    for (size_t i = h->lowest_free; (i = next_with(h, i + 1, false)) < end;)
        chosen = h->regions[i].born < chosen->born ? &h->regions[i] : chosen;
    return chosen;
}

region *region_take(heap *h, space where, bool for_copy) {
    size_t reserve = load_relaxed(&h->reserve);
    if (load_relaxed(&h->used) + (for_copy ? 0 : reserve) >= h->capacity)
        return NULL;
    if (for_copy && reserve)
        store_relaxed(&h->reserve, reserve - 1);
    h->lowest_free = next_with(h, h->lowest_free, false);
    region *r = h->poisons ? longest_free(h) : &h->regions[h->lowest_free];
    claim(h, r, where, where == SPACE_EDEN ? REGION_RAW : 0, 1);
    commit_trim(h);
    return r;
}

void region_take_exactly(heap *h, region *r) {
    pthread_mutex_lock(&h->lock);
    claim(h, r, SPACE_OLD, 0, 1);
    pthread_mutex_unlock(&h->lock);
}

static region *find_run(const heap *h, size_t count) {
    if (load_relaxed(&h->used) + load_relaxed(&h->reserve) + count > h->capacity)
        return NULL;
    for (size_t start = next_with(h, h->lowest_free, false); start < region_count(h);) {
        size_t end = count == 1 ? start + 1 : next_with(h, start, true);
        if (end - start >= count)
            return &h->regions[start];
        start = next_with(h, end, false);
    }
    return NULL;
}

static size_t regions_for(const heap *h, size_t size) {
    return align_up(size, h->region_size) >> h->region_shift;
}

uintptr_t regions_take_large(heap *h, size_t size, space where) {
    size_t count = regions_for(h, size);
    pthread_mutex_lock(&h->lock);
    region *first = find_run(h, count);
    uintptr_t object = first ? region_start(h, first) : 0;
    if (first) {
        write_filler(object, object + size);
        claim(h, first, where, REGION_LARGE, count);
        for (size_t i = 1; i < count; i++)
            claim(h, first + i, where, REGION_TAIL, i);
        commit_trim(h);
    }
    pthread_mutex_unlock(&h->lock);
    return object;
}

bool regions_fit_large(heap *h, size_t size) {
    pthread_mutex_lock(&h->lock);
    bool fits = find_run(h, regions_for(h, size));
    pthread_mutex_unlock(&h->lock);
    return fits;
}

/* Restores what a free region is assumed to have: zero in every table and count. */
static void scrub(heap *h, region *r, unsigned flags) {
    uintptr_t start = region_start(h, r);
    assert(!load_relaxed(&r->pins));
    if (h->poisons)
        memset((void *)start, POISON, h->region_size);
    if (!(flags & (REGION_RAW | REGION_LARGE | REGION_TAIL)))
        memset((void *)bitmap_word(h->live, start), 0, bitmap_size(h->region_size));
    memset((void *)&h->anchors[(start - h->base) >> ANCHOR_SHIFT], 0,
           (h->region_size >> ANCHOR_SHIFT) * sizeof *h->anchors);
    cards_clear(h, r);
    forget_marked(r);
    store_relaxed(&r->top, 0);
    store_relaxed(&r->live, 0);
    store_relaxed(&r->gate, 0);
    r->age = 0;
    r->swept = r->witness = false;
    r->held_in = 0;
    r->born = h->epoch; /* for longest_free */
}

void region_free(heap *h, region *r) {
    size_t first = (size_t)(r - h->regions), count = r->extent;
    bool old = region_flags(h, r) & REGION_OLD;
    for (size_t i = 0; i < count; i++)
        scrub(h, r + i, region_flags(h, r + i));
    pthread_mutex_lock(&h->lock);
    for (size_t index = first; index < first + count; index++) {
        store_relaxed(&h->flags[index], 0);
        h->taken[index / 64] &= ~((uint64_t)1 << index % 64);
        commit_release_region(h, &h->regions[index]);
    }
    h->lowest_free = lesser(h->lowest_free, first);
    subtract_relaxed(&h->used, count);
    subtract_relaxed(&h->old_used, old ? count : 0);
    pthread_mutex_unlock(&h->lock);
}

void region_promote(heap *h, region *r) {
    assert(region_flags(h, r) & REGION_YOUNG);
    for (size_t i = 0; i < r->extent; i++)
        atomic_fetch_xor(region_flags_at(h, r + i), REGION_YOUNG | REGION_OLD);
    r->witness = false;
    add_relaxed(&h->old_used, r->extent);
}

void regions_set_reserve(heap *h, size_t bytes) {
    pthread_mutex_lock(&h->lock);
    store_relaxed(&h->reserve, regions_for(h, bytes));
    pthread_mutex_unlock(&h->lock);
}

void regions_enrol(heap *h, unsigned traced) {
    pthread_mutex_lock(&h->lock);
    h->enrolling = (uint8_t)traced;
    pthread_mutex_unlock(&h->lock);
    FOR_EACH_REGION (r, h) {
        unsigned flag = traced_flag(region_flags(h, r)) & traced;
        if (flag) {
            forget_marked(r);
            region_set_flags(h, r, flag);
        }
    }
}

uint64_t regions_begin_epoch(heap *h) {
    pthread_mutex_lock(&h->lock);
    h->filling[SPACE_EDEN] = h->filling[SPACE_SURVIVOR] = NULL;
    if (h->enrolling & REGION_TRACED_OLD)
        h->filling[SPACE_OLD] = h->filling[SPACE_IMMORTAL] = NULL;
    h->enrolling = 0;
    uint64_t epoch = ++h->epoch;
    pthread_mutex_unlock(&h->lock);
    return epoch;
}
