#include "heap/regions.h"

#include "heap/cards.h"
#include "heap/commit.h"

#include <assert.h>
#include <string.h>

/* An unused end is given back if it is over this share of its region's data, and all such are of the goal. */
enum { UNUSED_END_DIVISOR = 24 };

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

static unsigned traced_flag(unsigned flags) {
    return flags & REGION_TAIL    ? 0
           : flags & REGION_YOUNG ? REGION_TRACED_YOUNG
           : flags                ? REGION_TRACED_OLD
                                  : 0;
}

static void claim(heap *h, region *r, space where, unsigned form, size_t extent, size_t needed) {
    size_t index = (size_t)(r - h->regions);
    h->taken[index / 64] |= (uint64_t)1 << index % 64;
    commit_region(h, r, needed);
    store_relaxed(&h->high_water, greater(load_relaxed(&h->high_water), index + 1));
    add_relaxed(&h->used, region_charge(h, r));
    add_relaxed(&h->old_used, space_is_old(where) ? region_charge(h, r) : 0);
    r->space = (uint8_t)where;
    r->extent = (uint32_t)extent;
    store_relaxed(&r->born, h->epoch);
    unsigned flags = form | (space_is_old(where) ? REGION_OLD : REGION_YOUNG);
    atomic_store_explicit(region_flags_at(h, r), (uint8_t)(flags | (traced_flag(flags) & h->enrolling)),
                          memory_order_release);
}

/* When verifying: the free region that has been poison for longest, of the first few. */
static region *longest_free(const heap *h) {
    enum { QUARANTINED_REGIONS = 128 };
    region *chosen = &h->regions[h->lowest_free];
    size_t end =
        lesser(h->capacity, QUARANTINED_REGIONS * h->region_size + 2 * heap_used(h)) >> h->region_shift;
    for (size_t i = h->lowest_free; (i = next_with(h, i + 1, false)) < end;)
        chosen = load_relaxed(&h->regions[i].born) < load_relaxed(&chosen->born) ? &h->regions[i] : chosen;
    return chosen;
}

region *region_take(heap *h, space where, bool for_copy) {
    size_t reserve = heap_reserve(h), committed = load_relaxed(&h->committed);
    h->lowest_free = next_with(h, h->lowest_free, false);
    if (heap_free(h) < (for_copy ? 0 : reserve) + h->region_size || h->lowest_free == region_count(h))
        return NULL;
    region *r = h->poisons ? longest_free(h) : &h->regions[h->lowest_free];
    if (!commit_open(h, region_end(h, r)))
        return NULL;
    if (for_copy)
        store_relaxed(&h->reserve, excess(reserve, h->region_size));
    claim(h, r, where, where == SPACE_EDEN ? REGION_RAW : 0, 1, h->region_size);
    commit_make_up_for(h, committed);
    return r;
}

void region_take_exactly(heap *h, region *r) {
    pthread_mutex_lock(&h->lock);
    size_t committed = load_relaxed(&h->committed);
    claim(h, r, SPACE_OLD, 0, 1, h->region_size);
    commit_make_up_for(h, committed);
    pthread_mutex_unlock(&h->lock);
}

static size_t regions_for(const heap *h, size_t size) {
    return align_up(size, h->region_size) >> h->region_shift;
}

static region *find_run(heap *h, size_t count) {
    if (heap_free(h) < heap_reserve(h) + (count << h->region_shift))
        return NULL;
    for (size_t start = next_with(h, h->lowest_free, false); start < region_count(h);) {
        size_t end = count == 1 ? start + 1 : next_with(h, start, true);
        if (end - start >= count)
            return commit_open(h, region_end(h, &h->regions[start + count - 1])) ? &h->regions[start] : NULL;
        start = next_with(h, end, false);
    }
    return NULL;
}

uintptr_t regions_take_large(heap *h, size_t size, size_t lead, space where) {
    size_t count = regions_for(h, lead + size);
    pthread_mutex_lock(&h->lock);
    size_t committed = load_relaxed(&h->committed);
    region *first = find_run(h, count);
    uintptr_t object = first ? region_start(h, first) + lead : 0;
    if (first) {
        first->lead = (uint8_t)lead;
        write_filler(object, object + size);
        for (size_t i = 0; i < count; i++)
            claim(h, first + i, where, i ? REGION_TAIL : REGION_LARGE, i ? i : count,
                  object + size - region_start(h, first + i));
        commit_make_up_for(h, committed);
    }
    pthread_mutex_unlock(&h->lock);
    return object;
}

size_t regions_room(heap *h, size_t size) {
    pthread_mutex_lock(&h->lock);
    size_t room = find_run(h, regions_for(h, size)) ? heap_free(h) - heap_reserve(h) : 0;
    pthread_mutex_unlock(&h->lock);
    return room;
}

/* Restores what a free region is assumed to have: zero in every table and count. */
static void reset_region(heap *h, region *r, unsigned flags) {
    uintptr_t start = region_start(h, r);
    assert(!load_relaxed(&r->pins));
    if (h->poisons)
        memset((void *)start, POISON, region_charge(h, r));
    if (!(flags & (REGION_RAW | REGION_LARGE | REGION_TAIL)) || r->recycled)
        memset((void *)bitmap_word(h->live, start), 0, bitmap_size(h->region_size));
    block_offsets_clear(h, r);
    cards_clear(h, r);
    region_forget_marked(r);
    store_relaxed(&r->top, 0);
    store_relaxed(&r->live, 0);
    store_relaxed(&r->copiers, 0);
    store_relaxed(&r->stack_words, 0);
    r->age = 0;
    r->swept = r->witness = r->recycled = false;
    store_relaxed(&r->born, h->epoch); /* for longest_free */
}

void region_free(heap *h, region *r) {
    size_t first = (size_t)(r - h->regions), count = r->extent, bytes = 0;
    bool old = region_flags(h, r) & REGION_OLD;
    for (size_t i = 0; i < count; i++) {
        reset_region(h, r + i, region_flags(h, r + i));
        bytes += region_charge(h, r + i);
    }
    pthread_mutex_lock(&h->lock);
    for (size_t index = first; index < first + count; index++) {
        store_relaxed(region_flags_at(h, &h->regions[index]), 0);
        h->taken[index / 64] &= ~((uint64_t)1 << index % 64);
        commit_release_region(h, &h->regions[index]);
    }
    h->lowest_free = lesser(h->lowest_free, first);
    subtract_relaxed(&h->used, bytes);
    subtract_relaxed(&h->old_used, old ? bytes : 0);
    pthread_mutex_unlock(&h->lock);
}

void region_promote(heap *h, region *r) {
    assert(region_flags(h, r) & REGION_YOUNG);
    for (size_t i = 0; i < r->extent; i++) {
        atomic_fetch_xor(region_flags_at(h, r + i), REGION_YOUNG | REGION_OLD);
        add_relaxed(&h->old_used, region_charge(h, r + i));
    }
    r->witness = false;
}

/* The region with the unused end, and in `*kept` how much of it is needed; or NULL if there is little to
 * gain, or the region is sparse enough to be evacuated or refilled instead. */
static region *find_unused_end(const heap *h, region *r, size_t *kept) {
    unsigned flags = region_flags(h, r);
    uintptr_t start = region_start(h, r), last;
    if (flags & REGION_LARGE)
        last = large_object(h, r);
    else if (flags && r->swept &&
             region_charge(h, r) - load_relaxed(&r->live) > h->region_size / UNUSED_END_DIVISOR)
        last = bitmap_previous(h->live, start, region_limit(h, r));
    else
        return NULL;
    uintptr_t end = last ? last + object_size(h, last) : start;
    region *final = flags & REGION_LARGE ? r + r->extent - 1 : r;
    if (!region_flags(h, final)) /* a thread is still taking the run */
        return NULL;
    *kept = align_up(end + WORD - region_start(h, final), page_size());
    bool dense = region_live(h, r) >= (end - start) / 8 * 7 && end - start > heap_small_limit(h);
    return dense && excess(region_charge(h, final), *kept) > (end - start) / UNUSED_END_DIVISOR ? final
                                                                                                : NULL;
}

void regions_trim(heap *h) {
    size_t unused = 0, kept;
    FOR_EACH_REGION (r, h) {
        const region *final = find_unused_end(h, r, &kept);
        unused += final ? region_charge(h, final) - kept : 0;
    }
    if (unused < greater(load_relaxed(&h->goal) / UNUSED_END_DIVISOR, 4 * h->region_size))
        return;
    FOR_EACH_REGION (r, h) {
        region *final = find_unused_end(h, r, &kept);
        if (!final)
            continue;
        pthread_mutex_lock(&h->lock);
        size_t gain = region_charge(h, final) - kept;
        commit_shrink_region(h, final, kept);
        final->trimmed += (uint32_t)gain;
        store_relaxed(&final->top, (uint32_t)lesser(load_relaxed(&final->top), kept));
        subtract_relaxed(&h->used, gain);
        subtract_relaxed(&h->old_used, region_flags(h, final) & REGION_OLD ? gain : 0);
        pthread_mutex_unlock(&h->lock);
    }
}

void regions_set_reserve(heap *h, size_t bytes) {
    pthread_mutex_lock(&h->lock);
    store_relaxed(&h->reserve, align_up(bytes, h->region_size));
    pthread_mutex_unlock(&h->lock);
}

void regions_enrol(heap *h, unsigned traced) {
    pthread_mutex_lock(&h->lock);
    h->enrolling = (uint8_t)traced;
    pthread_mutex_unlock(&h->lock);
    FOR_EACH_REGION (r, h) {
        unsigned flag = traced_flag(region_flags(h, r)) & traced;
        if (flag)
            store_relaxed(&r->stack_words, 0);
        if (flag && load_relaxed(&r->born) != UNBORN) {
            region_forget_marked(r);
            region_set_flags(h, r, flag);
        }
    }
}

uint64_t regions_begin_epoch(heap *h) {
    pthread_mutex_lock(&h->lock);
    h->filling[SPACE_EDEN] = h->filling[SPACE_SURVIVOR] = h->filling_wide = NULL;
    if (h->enrolling & REGION_TRACED_OLD)
        h->filling[SPACE_OLD] = h->filling[SPACE_IMMORTAL] = h->filling[SPACE_IMMOVABLE] = NULL;
    h->enrolling = 0;
    uint64_t epoch = ++h->epoch;
    pthread_mutex_unlock(&h->lock);
    return epoch;
}
