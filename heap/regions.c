#include "heap/regions.h"

#include "heap/cards.h"
#include "heap/commit.h"
#include "heap/region_checks.h"

#include <string.h>

/* An unused end is given back if it is over the first share of its region's data. That splits a huge page,
 * and whoever reuses the region pays for the faults, so it waits until all such are the second share of the
 * commit goal. */
enum { UNUSED_END_DIVISOR = 24, UNUSED_ENDS_DIVISOR = 8 };

/* How many runs of free regions a large object chooses among. */
enum { RUNS_COMPARED = 32 };

static size_t region_count(const heap *h) {
    return h->span >> h->region_shift;
}

/* The first index from `from` whose region is free, or the region count. */
static size_t next_free(const heap *h, size_t from) {
    uint64_t wanted = -region_set_bit(from);
    for (from = align_down(from, SET_WORD_BITS); from < region_count(h); from += SET_WORD_BITS) {
        uint64_t bits = ~load_relaxed(region_set_word(h, SET_TAKEN, from)) & wanted;
        if (bits)
            return lesser(from + (size_t)__builtin_ctzll(bits), region_count(h));
        wanted = UINT64_MAX;
    }
    return region_count(h);
}

static bool is_legal(region_state from, region_state to) {
    switch (to) {
    case STATE_FREE:
        return from != STATE_FREE && from != STATE_OPEN;
    case STATE_OPEN:
        return from == STATE_FREE || from == STATE_SWEPT;
    case STATE_SWEPT:
        return from == STATE_EDEN || from == STATE_OPEN || from == STATE_IN_SET;
    case STATE_IN_SET:
        return from == STATE_SWEPT;
    default:
        return from == STATE_FREE;
    }
}

/* A region's byte has one writer at a time: whoever takes it, and from then on the collector's thread. */
void region_transition(const heap *h, const region *r, region_state to) {
    unsigned flags = region_flags(h, r);
    ASSERT(region.transition, is_legal(state_in(flags), to));
    atomic_store(region_flags_at(h, r),
                 (uint8_t)(to == STATE_FREE ? 0 : (flags & ~(unsigned)REGION_STATE) | to));
}

static unsigned traced_flag(unsigned flags) {
    return !flags || state_in(flags) == STATE_TAIL ? 0 : traced_flag_of(generation_in(flags));
}

/* Adds to the heap's counts, or with a negative number takes away. */
static void count_used(heap *h, unsigned flags, int64_t bytes) {
    add_relaxed(&h->used, (size_t)bytes);
    if (flags & REGION_OLD)
        add_relaxed(&h->old_used, (size_t)bytes);
    if (is_large_in(flags))
        add_relaxed(&h->large_used, (size_t)bytes);
}

static void claim(heap *h, region *r, generation in, region_state as, size_t extent, size_t needed) {
    ASSERT(region.transition, is_legal(region_state_of(h, r), as));
    CHECK_STRUCTURE((check_region(h, r), check_bitmaps(h, r), check_cards(h, r)));
    size_t index = (size_t)(r - h->regions);
    unsigned flags = as | (in == GENERATION_OLD ? REGION_OLD : REGION_YOUNG);
    region_set_add(h, SET_TAKEN, index);
    if (in == GENERATION_YOUNG)
        region_set_add(h, SET_YOUNG, index);
    commit_region(h, r, needed);
    store_relaxed(&h->high_water, greater(load_relaxed(&h->high_water), index + 1));
    count_used(h, flags, (int64_t)region_charge(h, r));
    ASSERT(heap.counts, heap_used(h) <= heap_capacity(h));
    r->extent = (uint32_t)extent;
    store_relaxed(&r->born, h->epoch);
    atomic_store_explicit(region_flags_at(h, r), (uint8_t)(flags | (traced_flag(flags) & h->enrolling)),
                          memory_order_release);
}

/* When verifying: the free region that has been poison for longest, of the first few. */
static region *longest_free(const heap *h) {
    enum { QUARANTINED_REGIONS = 128 };
    region *chosen = &h->regions[h->lowest_free];
    size_t end =
        lesser(h->capacity, QUARANTINED_REGIONS * h->region_size + 2 * heap_used(h)) >> h->region_shift;
    for (size_t i = h->lowest_free; (i = next_free(h, i + 1)) < end;)
        chosen = load_relaxed(&h->regions[i].born) < load_relaxed(&chosen->born) ? &h->regions[i] : chosen;
    return chosen;
}

static size_t bytes_without_memory(const heap *h, size_t first, size_t count) {
    size_t bytes = count << h->region_shift;
    for (size_t i = first; i < lesser(first + count, h->granules_open * GRANULE >> h->region_shift); i++)
        bytes -= commit_resident_bytes(&h->regions[i]);
    return bytes;
}

/* Among the lowest runs, one that needs the least new memory, and of those the best fit. That keeps long runs
 * for the objects that need them, which would otherwise go past the end of the memory that the heap has. */
static region *best_run(const heap *h, size_t count) {
    region *best = NULL;
    size_t shortest = SIZE_MAX, least_new = SIZE_MAX, fitting = 0, taken_to = load_relaxed(&h->high_water);
    for (size_t start = next_free(h, h->lowest_free), end;
         start < region_count(h) && (shortest > count || least_new) && fitting < RUNS_COMPARED;
         start = next_free(h, end)) {
        end = region_set_next(h, SET_TAKEN, start, greater(start, taken_to));
        end = end < taken_to ? end : region_count(h);
        if (end - start < count)
            continue;
        fitting++;
        size_t fresh = bytes_without_memory(h, start, count);
        if (fresh < least_new || (fresh == least_new && end - start < shortest)) {
            best = &h->regions[start];
            shortest = end - start;
            least_new = fresh;
        }
    }
    return best;
}

/* The lowest, unless there are large objects to leave runs for, or it needs new memory while another may not.
 */
static region *choose_free(const heap *h) {
    if (h->poisons)
        return longest_free(h);
    bool looks_further = load_relaxed(&h->large_used) || bytes_without_memory(h, h->lowest_free, 1);
    return looks_further ? best_run(h, 1) : &h->regions[h->lowest_free];
}

region *region_take(heap *h, generation in, region_state as, bool for_copy) {
    size_t reserve = heap_reserve(h), committed = load_relaxed(&h->committed);
    h->lowest_free = next_free(h, h->lowest_free);
    if (heap_free(h) < (for_copy ? 0 : reserve) + h->region_size || h->lowest_free == region_count(h))
        return NULL;
    region *r = choose_free(h);
    if (!commit_open(h, region_end(h, r)))
        return NULL;
    if (for_copy)
        store_relaxed(&h->reserve, excess(reserve, h->region_size));
    claim(h, r, in, as, 1, h->region_size);
    commit_make_up_for(h, committed);
    return r;
}

void region_take_exactly(heap *h, region *r) {
    pthread_mutex_lock(&h->lock);
    size_t committed = load_relaxed(&h->committed);
    claim(h, r, GENERATION_OLD, STATE_OPEN, 1, h->region_size);
    region_transition(h, r, STATE_SWEPT);
    commit_make_up_for(h, committed);
    pthread_mutex_unlock(&h->lock);
}

static size_t regions_for(const heap *h, size_t size) {
    return align_up(size, h->region_size) >> h->region_shift;
}

static region *find_run(heap *h, size_t count) {
    region *best = heap_free(h) < heap_reserve(h) + (count << h->region_shift) ? NULL : best_run(h, count);
    return best && commit_open(h, region_end(h, best + count - 1)) ? best : NULL;
}

uintptr_t regions_take_large(heap *h, size_t size, size_t lead, generation in) {
    size_t count = regions_for(h, lead + size);
    pthread_mutex_lock(&h->lock);
    size_t committed = load_relaxed(&h->committed);
    region *first = find_run(h, count);
    uintptr_t object = first ? region_start(h, first) + lead : 0;
    if (first) {
        first->lead = (uint8_t)lead;
        write_filler(object, object + size);
        for (size_t i = 0; i < count; i++)
            claim(h, first + i, in, i ? STATE_TAIL : STATE_LARGE, i ? i : count,
                  object + size - region_start(h, first + i));
        if (commit_make_up_for(h, committed))
            store_relaxed(&h->passed_over,
                          greater(load_relaxed(&h->passed_over), excess(committed, heap_footprint(h))));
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
static void reset_region(heap *h, region *r) {
    uintptr_t start = region_start(h, r);
    unsigned flags = region_flags(h, r);
    if (h->poisons)
        memset((void *)start, POISON, region_charge(h, r));
    if (is_listed_in(flags))
        memset((void *)bitmap_word(h->live, start), 0, bitmap_size(h->region_size));
    block_offsets_clear(h, r);
    cards_clear(h, r);
    region_forget_marked(r);
    store_relaxed(&r->top, 0);
    store_relaxed(&r->live, 0);
    store_relaxed(&r->pinned, 0);
    r->overdue = r->age = 0;
    r->kept_objects = r->is_emptying = false;
    store_relaxed(&r->born, h->epoch); /* for longest_free */
}

void region_free(heap *h, region *r) {
    size_t first = (size_t)(r - h->regions), count = r->extent;
    for (size_t i = 0; i < count; i++)
        reset_region(h, r + i);
    pthread_mutex_lock(&h->lock);
    for (size_t index = first; index < first + count; index++, r++) {
        count_used(h, region_flags(h, r), -(int64_t)region_charge(h, r));
        commit_release_region(h, r);
        region_transition(h, r, STATE_FREE);
        region_set_remove(h, SET_TAKEN, index);
        region_set_remove(h, SET_YOUNG, index);
    }
    h->lowest_free = lesser(h->lowest_free, first);
    pthread_mutex_unlock(&h->lock);
}

void region_promote(heap *h, region *r) {
    unsigned flags = region_flags(h, r);
    ASSERT(region.generation, flags == (REGION_YOUNG | STATE_SWEPT) || flags == (REGION_YOUNG | STATE_LARGE));
    subtract_relaxed(&h->released[GENERATION_YOUNG], r->released);
    add_relaxed(&h->released[GENERATION_OLD], r->released);
    for (size_t i = 0; i < r->extent; i++) {
        atomic_fetch_xor(region_flags_at(h, r + i), REGION_YOUNG | REGION_OLD);
        add_relaxed(&h->old_used, region_charge(h, r + i));
        region_set_remove(h, SET_YOUNG, region_number(h, r + i));
        region_set_add(h, SET_DIRTIED, region_number(h, r + i));
    }
}

/* The region with the unused end, and in `*kept` how much of it is needed; or NULL if there is little to
 * gain, or the region is sparse enough to be evacuated or refilled instead. */
static region *find_unused_end(const heap *h, region *r, size_t *kept) {
    unsigned flags = region_flags(h, r);
    uintptr_t start = region_start(h, r), last;
    if (state_in(flags) == STATE_LARGE)
        last = large_object(h, r);
    else if (state_in(flags) == STATE_SWEPT && !r->released &&
             region_free_bytes(h, r) > h->region_size / UNUSED_END_DIVISOR)
        last = bitmap_previous(h->live, start, region_limit(h, r));
    else
        return NULL;
    uintptr_t end = last ? last + object_size(h, last) : start;
    region *final = state_in(flags) == STATE_LARGE ? r + r->extent - 1 : r;
    if (!region_flags(h, final)) /* a thread is still taking the run */
        return NULL;
    *kept = align_up(end + WORD - region_start(h, final), page_size());
    bool dense = region_live(h, r) >= (end - start) / 8 * 7 && end - start > heap_small_limit(h);
    return dense && excess(region_charge(h, final), *kept) > (end - start) / UNUSED_END_DIVISOR ? final
                                                                                                : NULL;
}

void regions_trim(heap *h, region_set swept) {
    size_t unused = 0, kept;
    FOR_EACH_REGION_IN (r, h, swept) {
        const region *final = find_unused_end(h, r, &kept);
        unused += final ? region_charge(h, final) - kept : 0;
    }
    /* A heap with less free than that cannot afford to wait. */
    size_t goal = load_relaxed(&h->commit_goal);
    size_t tolerated = lesser(goal / UNUSED_ENDS_DIVISOR, greater(heap_free(h), goal / UNUSED_END_DIVISOR));
    if (unused < greater(tolerated, 4 * h->region_size))
        return;
    FOR_EACH_REGION_IN (r, h, swept) {
        region *final = find_unused_end(h, r, &kept);
        if (!final)
            continue;
        pthread_mutex_lock(&h->lock);
        size_t gain = region_charge(h, final) - kept;
        commit_shrink_region(h, final, kept);
        final->trimmed += (uint32_t)gain;
        store_relaxed(&final->top, (uint32_t)lesser(load_relaxed(&final->top), kept));
        count_used(h, region_flags(h, final), -(int64_t)gain);
        pthread_mutex_unlock(&h->lock);
    }
}

void regions_set_reserve(heap *h, size_t bytes) {
    pthread_mutex_lock(&h->lock);
    store_relaxed(&h->reserve, align_up(bytes, h->region_size));
    pthread_mutex_unlock(&h->lock);
}

void regions_set_capacity(heap *h, size_t bytes) {
    pthread_mutex_lock(&h->lock);
    store_relaxed(&h->capacity, greater(bytes, align_up(heap_used(h), h->region_size)));
    pthread_mutex_unlock(&h->lock);
}

void regions_enrol(heap *h, unsigned traced) {
    pthread_mutex_lock(&h->lock);
    h->enrolling = (uint8_t)traced;
    pthread_mutex_unlock(&h->lock);
    FOR_EACH_REGION_IN (r, h, region_set_traced_by(traced)) {
        unsigned flags = region_flags(h, r), flag = traced_flag(flags) & traced & ~flags;
        if (flag) {
            region_forget_marked(r);
            atomic_fetch_or(region_flags_at(h, r), (uint8_t)flag);
        }
    }
}

uint64_t regions_advance_epoch(heap *h) {
    h->eden = NULL;
    return ++h->epoch;
}

uint64_t regions_begin_epoch(heap *h) {
    pthread_mutex_lock(&h->lock);
    uint64_t epoch = regions_advance_epoch(h);
    pthread_mutex_unlock(&h->lock);
    return epoch;
}

uint64_t regions_take_snapshot(heap *h) {
    pthread_mutex_lock(&h->lock);
    atomic_fetch_or_explicit(&h->snapshots, h->enrolling, memory_order_release);
    h->enrolling = 0;
    uint64_t epoch = regions_advance_epoch(h);
    pthread_mutex_unlock(&h->lock);
    return epoch;
}

void regions_drop_snapshot(heap *h, unsigned traced) {
    atomic_fetch_and(&h->snapshots, (uint8_t)~traced);
}
