#include "heap/free_space.h"

#include "base/fault.h"
#include "heap/commit.h"
#include "heap/regions.h"

/* How many runs a search passes over before it turns to a free region. They wait for smaller objects. */
enum { PATIENCE = 64 };

static generation generation_for(buffer_use use) {
    return use == FOR_PRETENURING || use == FOR_PROMOTION ? GENERATION_OLD : GENERATION_YOUNG;
}

static bool is_current(const pool_share *share) {
    return share->pool && share->withdrawals == load_relaxed(&share->pool->withdrawals);
}

static heap_run cut(pool_share *share, heap_run from, size_t wanted) {
    size_t size = from.size < wanted + sizeof(free_run) ? from.size : wanted;
    sweeper_put(&share->sweeper, (heap_run){from.start + size, from.size - size});
    share->filled += (int64_t)size;
    return (heap_run){from.start, size};
}

static heap_run cut_fresh(pool_share *share, size_t least, size_t wanted) {
    if (share->fresh.size < least)
        return (heap_run){0};
    heap_run piece = {share->fresh.start, lesser(share->fresh.size, wanted)};
    share->fresh = (heap_run){piece.start + piece.size, share->fresh.size - piece.size};
    share->filled += (int64_t)piece.size;
    return piece;
}

/* While there is more to sweep, an object that fits no run takes only its own room from the free region. The
 * next may fit one. */
heap_run free_space_take_own(const heap *h, pool_share *share, size_t least, size_t wanted) {
    heap_run found = sweeper_find(&share->sweeper, h, least, PATIENCE);
    if (found.size)
        return cut(share, found, wanted);
    return share->sweeper.cursor ? cut_fresh(share, least, least) : (heap_run){0};
}

void free_space_report(heap *h, pool_share *share, buffer_use use) {
    if (!share->filled)
        return;
    if (is_current(share))
        subtract_relaxed(&share->pool->bytes, share->filled);
    if (!use_is_copying(use))
        subtract_relaxed(&h->reusable, share->filled);
    share->filled = 0;
}

/* The rest of this file runs under the heap's lock. */

static void enqueue(pool *p, region *r, bool in_front) {
    r->unswept = true;
    r->examined = p->examined = false;
    r->next_unswept = in_front ? p->first : NULL;
    if (!in_front && p->first)
        p->last->next_unswept = r;
    else
        p->first = r;
    if (!r->next_unswept)
        p->last = r;
}

/* Gives a sweeper that has run dry the pool's next region. */
static bool advance(heap *h, pool *p, sweeper *s) {
    region *r = p->first;
    if (s->cursor || !r)
        return false;
    p->first = r->next_unswept;
    r->unswept = false;
    commit_restore_region(h, r);
    s->cursor = region_start(h, r) + r->swept_to;
    s->limit = region_limit(h, r);
    rare(p == &h->pools[GENERATION_OLD] ? RARE_OLD_RUNS : RARE_YOUNG_RUNS);
    return true;
}

static void give_back(heap *h, pool_share *share) {
    sweeper *s = &share->sweeper;
    pool *p = share->pool;
    if (is_current(share)) {
        sweeper_put(s, share->fresh);
        sweeper_take_lists(&p->swept, s);
        if (s->cursor) {
            region *r = region_at(h, s->cursor);
            r->swept_to = (uint32_t)(s->cursor - region_start(h, r));
            enqueue(p, r, /*in_front=*/true);
        }
    }
    s->cursor = s->fetched = s->stocked = 0;
    share->fresh = (heap_run){0};
    share->pool = NULL;
}

/* A share is of one pool at a time, and of none that has been withdrawn since. */
static void turn_to(heap *h, pool_share *share, pool *p) {
    if (share->pool == p && is_current(share))
        return;
    give_back(h, share);
    share->pool = p;
    share->withdrawals = load_relaxed(&p->withdrawals);
}

static heap_run from_pool(heap *h, pool_share *share, generation of, const run_request *request,
                          size_t patience) {
    pool *p = &h->pools[of];
    if (share->pool != p && !p->first && !p->swept.stocked)
        return (heap_run){0};
    turn_to(h, share, p);
    sweeper *s = &share->sweeper;
    sweeper_take_lists(s, &p->swept);
    heap_run found = sweeper_find(s, h, request->least, patience);
    for (size_t regions = patience / PATIENCE; !found.size && regions && advance(h, p, s); regions--)
        found = sweeper_find(s, h, request->least, patience);
    if (found.size)
        return cut(share, found, request->wanted);
    return cut_fresh(share, request->least, s->cursor || p->first ? request->least : request->wanted);
}

/* A thread that retires its buffer may lower the top without the lock. */
static heap_run cut_eden(const heap *h, region *r, const run_request *request) {
    for (uint32_t top = load_relaxed(&r->top);;) {
        size_t size = lesser(align_up(request->wanted, BUFFER_ALIGNMENT), h->region_size - top);
        if (size < request->least + WORD)
            return (heap_run){0};
        if (atomic_compare_exchange_weak_explicit(&r->top, &top, top + (uint32_t)size, memory_order_acquire,
                                                  memory_order_relaxed))
            return (heap_run){region_start(h, r) + top, size};
    }
}

/* Eden needs no bit for each object, so it is what new objects get once their pool is used up. */
static heap_run from_free_region(heap *h, pool_share *share, const run_request *request) {
    generation own = generation_for(request->use);
    pool *p = &h->pools[own];
    bool has_more = p->first || (share->pool == p && share->sweeper.cursor);
    if (request->use == FOR_SCOPES || (request->use == FOR_ALLOCATION && !has_more)) {
        heap_run piece = h->eden ? cut_eden(h, h->eden, request) : (heap_run){0};
        region *r = piece.size ? NULL : region_take(h, GENERATION_YOUNG, STATE_EDEN, /*for_copy=*/false);
        return r ? cut_eden(h, h->eden = r, request) : piece;
    }
    region *r = region_take(h, own, STATE_OPEN, use_is_copying(request->use));
    if (!r)
        return (heap_run){0};
    turn_to(h, share, p);
    sweeper_put(&share->sweeper, share->fresh);
    share->fresh = (heap_run){region_start(h, r), region_limit(h, r) - region_start(h, r)};
    share->filled -= (int64_t)share->fresh.size;
    return cut_fresh(share, request->least, has_more ? request->least : request->wanted);
}

static heap_run from_anywhere(heap *h, pool_share *share, const run_request *request) {
    generation own = generation_for(request->use), other = own ? GENERATION_YOUNG : GENERATION_OLD;
    bool borrows = request->use == FOR_ALLOCATION && load_relaxed(&h->lends_old_runs);
    heap_run found = from_pool(h, share, own, request, PATIENCE);
    if (!found.size && borrows)
        found = from_pool(h, share, other, request, PATIENCE);
    if (!found.size)
        found = from_free_region(h, share, request);
    if (!found.size)
        found = from_pool(h, share, own, request, SIZE_MAX);
    /* Nothing that is old may become young, since no card remembers what points at it. */
    if (!found.size && request->use != FOR_SCOPES && request->use != FOR_PROMOTION)
        found = from_pool(h, share, other, request, SIZE_MAX);
    return found;
}

heap_run free_space_take(heap *h, pool_share *share, run_request request) {
    free_space_report(h, share, request.use);
    pthread_mutex_lock(&h->lock);
    heap_run found = from_anywhere(h, share, &request);
    free_space_report(h, share, request.use);
    pool *p = share->pool;
    /* The last of the room is everybody's. */
    if (p &&
        (!request.whole || !found.size || (!p->first && heap_free(h) < heap_reserve(h) + h->region_size))) {
        give_back(h, share);
        turn_to(h, share, p); /* for what is put back */
    }
    pthread_mutex_unlock(&h->lock);
    if (found.size)
        commit_touch(h, found.start);
    return found;
}

void free_space_return(heap *h, pool_share *share) {
    if (!share->sweeper.stocked && !share->sweeper.cursor && !share->fresh.size)
        return;
    pthread_mutex_lock(&h->lock);
    give_back(h, share);
    pthread_mutex_unlock(&h->lock);
}

void free_space_offer(heap *h, region *r) {
    pool *p = &h->pools[generation_in(region_flags(h, r))];
    pthread_mutex_lock(&h->lock);
    region_transition(h, r, STATE_OPEN);
    r->swept_to = 0;
    enqueue(p, r, /*in_front=*/false);
    add_relaxed(&p->bytes, (int64_t)region_free_bytes(h, r));
    pthread_mutex_unlock(&h->lock);
}

uint64_t free_space_withdraw(heap *h, unsigned generations) {
    pthread_mutex_lock(&h->lock);
    for (generation of = 0; of < GENERATIONS; of++) {
        pool *p = &h->pools[of];
        if (!(generations & traced_flag_of(of)))
            continue;
        for (; p->first; p->first = p->first->next_unswept)
            p->first->unswept = false;
        p->swept.stocked = 0;
        add_relaxed(&p->withdrawals, 1);
        store_relaxed(&p->bytes, 0);
    }
    uint64_t epoch = regions_advance_epoch(h);
    pthread_mutex_unlock(&h->lock);
    return epoch;
}

/* A free page has no live bit, so most regions are passed over without a look at any object. */
static void release_free_pages(heap *h, region *r) {
    size_t page = page_size();
    uintptr_t from = region_start(h, r) + r->swept_to, limit = region_limit(h, r);
    for (uintptr_t at = align_up(from, page); at + page <= limit + WORD;) {
        uintptr_t next = bitmap_next(h->live, at, limit + WORD);
        if (next >= at + page) {
            uintptr_t before = bitmap_previous(h->live, region_start(h, r), at);
            uintptr_t start = align_up(greater(at, before ? before + object_size(h, before) : at), page);
            if (start + page <= next)
                commit_release_pages(h, r, start, align_down(next, page));
        }
        at = align_up(next + WORD, page);
    }
}

/* Returns the bytes that it released. Allocation gets a turn at the lock between regions. */
static size_t examine_and_yield_lock(heap *h, region *r) {
    size_t before = r->released;
    release_free_pages(h, r);
    size_t released = r->released - before;
    r->examined = true;
    pthread_mutex_unlock(&h->lock);
    pthread_mutex_lock(&h->lock);
    return released;
}

size_t free_space_release_spare(heap *h, generation of, size_t kept) {
    pool *p = &h->pools[of];
    pthread_mutex_lock(&h->lock);
    size_t released = 0;
    region *r = h->regions + (p->examined ? 0 : load_relaxed(&h->high_water));
    while (r > h->regions && heap_free_runs(h, of) > kept + heap_released(h, of)) {
        r--;
        if (r->unswept && !r->examined && !r->is_emptying && generation_in(region_flags(h, r)) == of)
            released += examine_and_yield_lock(h, r);
    }
    p->examined |= r == h->regions;
    pthread_mutex_unlock(&h->lock);
    return released;
}

size_t free_space_release_all(heap *h) {
    pthread_mutex_lock(&h->lock);
    size_t released = 0;
    for (region *r = h->regions; r < h->regions + load_relaxed(&h->high_water); r++)
        if (r->unswept && !r->examined)
            released += examine_and_yield_lock(h, r);
    pthread_mutex_unlock(&h->lock);
    return released;
}

size_t free_space_fitting(heap *h, size_t size, size_t enough) {
    size_t bytes = 0;
    pthread_mutex_lock(&h->lock);
    for (pool *p = h->pools; p < h->pools + GENERATIONS; p++) {
        sweeper *s = &p->swept;
        bytes += sweeper_room(s, size, excess(enough, bytes));
        while (s->cursor || (bytes < enough && advance(h, p, s))) {
            heap_run next = sweeper_step(s, h);
            sweeper_put(s, next);
            bytes += next.size >= greater(size, sizeof(free_run)) ? next.size : 0;
        }
    }
    pthread_mutex_unlock(&h->lock);
    return bytes;
}

void check_free_space(heap *h) {
    pthread_mutex_lock(&h->lock);
    for (generation of = 0; of < GENERATIONS; of++) {
        const pool *p = &h->pools[of];
        check_sweeper(&p->swept, h);
        for (const region *r = p->first; r; r = r->next_unswept) {
            unsigned flags = region_flags(h, r);
            ASSERT(pool.regions, r->unswept && state_in(flags) == STATE_OPEN && generation_in(flags) == of);
            ASSERT(pool.regions, r->next_unswept || r == p->last);
        }
    }
    pthread_mutex_unlock(&h->lock);
}
