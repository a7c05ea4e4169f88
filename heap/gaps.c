#include "heap/gaps.h"

#include "base/fault.h"
#include "heap/regions.h"
#include "heap/walk.h"

#include <assert.h>

enum { LEAST_GAP = 256, LEAST_GAPS_DIVISOR = 4 /* of a region */ };

/* The run that holds no survivor, from `from` on. */
static stretch gap_from(const heap *h, const region *r, uintptr_t from) {
    uintptr_t end = region_start(h, r) + region_charge(h, r);
    return (stretch){from, bitmap_next(h->live, from, end) - from};
}

/* Where the next gap starts, or 0. */
static uintptr_t past(const heap *h, const region *r, stretch gap) {
    uintptr_t survivor = gap.start + gap.size;
    return survivor < region_limit(h, r) ? survivor + object_size(h, survivor) : 0;
}

/* Newborns will share the region, so its age must become 0. */
static void take_over_age(void *context, uintptr_t object, uint64_t header) {
    const region *r = context;
    unsigned age = age_sum(header_age(header), r->age);
    while (age != header_age(header) &&
           !atomic_compare_exchange_weak_explicit(header_at(object), &header, header_with_age(header, age),
                                                  memory_order_relaxed, memory_order_relaxed))
        continue;
}

/* From the bitmap alone: the bytes in half cards on which no survivor starts. */
static size_t seemingly_empty(const heap *h, const region *r) {
    size_t halves = 0;
    for (uintptr_t card = region_start(h, r); card < region_end(h, r); card += CARD_SIZE) {
        uint64_t starts = bitmap_load(h->live, card);
        halves += (size_t) !(uint32_t)starts + !(starts >> 32);
    }
    return halves * CARD_SIZE / 2;
}

bool gaps_offer(heap *h, region *r) {
    assert(r->swept && region_flags(h, r) == REGION_YOUNG);
    if (seemingly_empty(h, r) < h->region_size / LEAST_GAPS_DIVISOR)
        return false;
    size_t bytes = 0, widest = 0;
    for (uintptr_t from = region_start(h, r); from;) {
        stretch gap = gap_from(h, r, from);
        bytes += gap.size >= LEAST_GAP ? gap.size : 0;
        widest = greater(widest, gap.size);
        from = past(h, r, gap);
    }
    if (bytes < h->region_size / LEAST_GAPS_DIVISOR)
        return false;
    region_visit_listed(h, r, take_over_age, r);
    region_forget_marked(r);
    block_offsets_clear(h, r);
    r->age = 0;
    r->swept = false;
    r->recycled = true;
    pthread_mutex_lock(&h->lock);
    store_relaxed(&r->top, 0);
    store_relaxed(&r->born, UNBORN);
    r->passed_over = false;
    r->gap_bytes = (uint32_t)bytes;
    r->widest_gap = (uint32_t)widest;
    region_queue_add(&h->gappy, r);
    add_relaxed(&h->gap_bytes, bytes);
    pthread_mutex_unlock(&h->lock);
    return true;
}

static void leave_queue(heap *h, region *r) {
    subtract_relaxed(&h->gap_bytes, r->gap_bytes);
    store_relaxed(&r->born, h->epoch);
}

size_t gaps_withdraw(heap *h, size_t kept) {
    pthread_mutex_lock(&h->lock);
    size_t before = load_relaxed(&h->gap_bytes);
    region *r = h->gappy.first;
    h->gappy.first = NULL;
    for (region *next; r; r = next) {
        next = r->next_offered;
        if (!kept || r->passed_over) { /* or gaps that nothing fits would keep their survivors for ever */
            leave_queue(h, r);
            continue;
        }
        r->passed_over = true;
        region_queue_add(&h->gappy, r);
        kept = excess(kept, r->gap_bytes);
    }
    size_t withdrawn = before - load_relaxed(&h->gap_bytes);
    pthread_mutex_unlock(&h->lock);
    return withdrawn;
}

region *gaps_take(heap *h, size_t least) {
    region *before = NULL, *r = h->gappy.first;
    for (; r && r->widest_gap < least; r = r->next_offered)
        before = r;
    if (!r)
        return NULL;
    *(before ? &before->next_offered : &h->gappy.first) = r->next_offered;
    if (r == h->gappy.last)
        h->gappy.last = before;
    leave_queue(h, r);
    region_set_flags(h, r, REGION_RAW | (h->enrolling & REGION_TRACED_YOUNG));
    rare(RARE_GAP_REUSE);
    return r;
}

stretch gaps_cut(const heap *h, region *r, size_t least, size_t wanted, size_t alignment) {
    uintptr_t base = region_start(h, r);
    for (uintptr_t from = base + load_relaxed(&r->top); from;) {
        stretch gap = gap_from(h, r, from);
        uintptr_t aligned = align_up(from, alignment), end = align_down(from + gap.size, alignment);
        if (excess(end, aligned) >= greater(least, LEAST_GAP)) {
            stretch piece = {aligned, lesser(end - aligned, wanted)};
            write_filler(from, aligned);
            store_relaxed(&r->top, (uint32_t)(aligned + piece.size - base));
            return piece;
        }
        uintptr_t next = past(h, r, gap);
        if (next) {
            write_filler(from, from + gap.size);
            store_relaxed(&r->top, (uint32_t)(next - base));
        }
        from = next;
    }
    return (stretch){0};
}

size_t gaps_fitting(heap *h, size_t size) {
    size_t bytes = 0;
    pthread_mutex_lock(&h->lock);
    for (const region *r = h->gappy.first; r; r = r->next_offered)
        bytes += r->widest_gap >= size + WORD ? r->gap_bytes : 0;
    pthread_mutex_unlock(&h->lock);
    return bytes;
}
