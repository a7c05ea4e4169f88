#include "heap/holes.h"

#include "base/fault.h"

#include <assert.h>

/* Kept in the hole itself. */
typedef struct hole {
    struct hole *next;
    size_t size;
} hole;

enum {
    EXACT_BINS = 32,          /* one for each size in words; past those, two for each power of two */
    LEAST_HOLES_DIVISOR = 32, /* of a region */
    PATIENCE = 64,            /* the holes passed over in one search */
    PREFETCH_DISTANCE = 2048
};

static unsigned bin_of(size_t size) {
    size_t words = size / WORD;
    if (words < EXACT_BINS)
        return (unsigned)words;
    unsigned power = 63 - (unsigned)__builtin_clzll(words);
    return EXACT_BINS + 2 * (power - (unsigned)__builtin_ctz(EXACT_BINS)) + (words >> (power - 1) & 1);
}

/* A bit for each bin whose first hole fits. */
static uint64_t bins_fitting(const hole_finder *f, size_t size) {
    unsigned own = bin_of(size);
    bool own_fits = own < EXACT_BINS || (f->bins[own] && f->bins[own]->size >= size);
    return f->stocked & UINT64_MAX << (own + !own_fits);
}

void holes_put_back(hole_finder *f, uintptr_t start, uintptr_t end) {
    if (end - start < sizeof(hole))
        return;
    unsigned bin = bin_of(end - start);
    *(hole *)start = (hole){.next = f->bins[bin], .size = end - start};
    f->bins[bin] = (hole *)start;
    f->stocked |= (uint64_t)1 << bin;
}

/* Has the headers in a card on their way to the cache by the time that the walk comes to them. */
static inline void fetch_ahead(hole_finder *f, const heap *h, uintptr_t card) {
    for (; f->fetched < lesser(card + PREFETCH_DISTANCE, f->limit); f->fetched += CARD_SIZE)
        if (bitmap_load(h->live, f->fetched))
            for (uintptr_t line = 0; line < CARD_SIZE; line += CACHE_LINE)
                prefetch_to_write((void *)(f->fetched + line));
}

/* The next dead run; the region's last may be empty. A neighbour's header never changes: its region is not in
 * the set. Each is found by its bit, and not from the size of the one before, so that the reads overlap. */
static inline stretch walk_on(hole_finder *f, const heap *h) {
    uintptr_t start = f->cursor, card = align_down(start, CARD_SIZE);
    for (uint64_t wanted = -bitmap_bit(start); card < f->limit; card += CARD_SIZE, wanted = UINT64_MAX) {
        fetch_ahead(f, h, card);
        for (uint64_t bits = bitmap_load(h->live, card) & wanted; bits; bits &= bits - 1) {
            uintptr_t object = first_bit_address(card, bits), end = object + object_size(h, object);
            if (object > start) {
                f->cursor = end;
                return (stretch){start, object - start};
            }
            start = end;
        }
    }
    f->cursor = 0;
    return (stretch){start, f->limit - start};
}

stretch holes_find(hole_finder *f, const heap *h, size_t size) {
    uint64_t fitting = bins_fitting(f, size);
    if (fitting) {
        unsigned bin = (unsigned)__builtin_ctzll(fitting);
        const hole *found = f->bins[bin];
        f->bins[bin] = found->next;
        f->stocked &= ~((uint64_t)!found->next << bin);
        prefetch_to_write(found->next);
        return (stretch){(uintptr_t)found, found->size};
    }
    for (unsigned passed = 0; f->cursor && passed < PATIENCE; passed++) {
        stretch run = walk_on(f, h);
        if (run.size >= size)
            return run;
        holes_put_back(f, run.start, run.start + run.size);
    }
    return (stretch){0};
}

bool holes_advance(const heap *h, hole_pool *pool, hole_finder *f) {
    const region *r = pool->regions.first;
    if (f->cursor || !r)
        return false;
    pool->regions.first = r->next_offered;
    f->cursor = f->fetched = region_start(h, r);
    f->limit = region_limit(h, r);
    rare(RARE_HOLE_REUSE);
    return true;
}

void holes_offer(heap *h, region *r) {
    assert(r->swept && region_flags(h, r) & REGION_OLD);
    size_t bytes = region_charge(h, r) - load_relaxed(&r->live);
    if (bytes < h->region_size / LEAST_HOLES_DIVISOR || r->space == SPACE_IMMORTAL)
        return;
    r->swept = false;
    hole_pool *pool = holes_for(h, r->space);
    pthread_mutex_lock(&h->lock);
    store_relaxed(&r->top, (uint32_t)region_charge(h, r));
    region_queue_add(&pool->regions, r);
    pool->open = true;
    add_relaxed(&h->hole_bytes, bytes);
    pthread_mutex_unlock(&h->lock);
}

void holes_withdraw(heap *h) {
    pthread_mutex_lock(&h->lock);
    for (hole_pool *pool = h->holes; pool < h->holes + HOLE_POOLS; pool++)
        if (pool->open)
            *pool = (hole_pool){0};
    store_relaxed(&h->hole_bytes, 0);
    pthread_mutex_unlock(&h->lock);
}

hole_finder *holes_borrow(hole_pool *pool, size_t size) {
    hole_finder *chosen = NULL;
    for (hole_finder *f = pool->finders; pool->open && f < pool->finders + HOLE_FINDERS; f++) {
        if (f->borrowed)
            continue;
        if (bins_fitting(f, size)) {
            chosen = f;
            break;
        }
        if (chosen ? !chosen->cursor && f->cursor : f->cursor || pool->regions.first)
            chosen = f;
    }
    if (chosen)
        chosen->borrowed = true;
    return chosen;
}

void holes_return(heap *h, hole_finder *f) {
    subtract_relaxed(&h->hole_bytes, f->filled);
    f->filled = 0;
    f->borrowed = false;
}

stretch holes_take(heap *h, space where, size_t least, size_t wanted) {
    hole_pool *pool = holes_for(h, where);
    hole_finder *f = holes_borrow(pool, least);
    if (!f)
        return (stretch){0};
    stretch found = holes_find(f, h, least);
    if (!found.size && holes_advance(h, pool, f))
        found = holes_find(f, h, least);
    stretch piece = {found.start, lesser(found.size, wanted)};
    holes_put_back(f, piece.start + piece.size, found.start + found.size);
    f->filled += piece.size;
    holes_return(h, f);
    return piece;
}

void holes_give_back(heap *h, space where, uintptr_t start, uintptr_t end) {
    hole_pool *pool = holes_for(h, where);
    for (hole_finder *f = pool->finders; pool->open && f < pool->finders + HOLE_FINDERS; f++) {
        if (!f->borrowed) {
            holes_put_back(f, start, end);
            add_relaxed(&h->hole_bytes, end - start);
            return;
        }
    }
}

static size_t room_in(size_t hole_size, size_t size) {
    return hole_size / size * size;
}

/* Only what is in the bins is sure to be found at once, so this walks on until they hold enough. */
static size_t stock_up(const heap *h, hole_pool *pool, hole_finder *f, size_t size, size_t enough) {
    size_t bytes = 0;
    for (uint64_t bins = bins_fitting(f, size); bins; bins &= bins - 1)
        for (const hole *next = f->bins[__builtin_ctzll(bins)]; next && next->size >= size && bytes < enough;
             next = next->next)
            bytes += room_in(next->size, size);
    while (bytes < enough && (f->cursor || holes_advance(h, pool, f))) {
        stretch run = walk_on(f, h);
        holes_put_back(f, run.start, run.start + run.size);
        bytes += bin_of(run.size) > bin_of(size - WORD) ? room_in(run.size, size) : 0;
    }
    return bytes;
}

size_t holes_fitting(heap *h, space where, size_t size, size_t enough) {
    hole_pool *pool = holes_for(h, where);
    size_t bytes = 0;
    pthread_mutex_lock(&h->lock);
    for (hole_finder *f = pool->finders; pool->open && f < pool->finders + HOLE_FINDERS; f++)
        if (!f->borrowed)
            bytes += stock_up(h, pool, f, greater(size, sizeof(hole)), excess(enough, bytes));
    pthread_mutex_unlock(&h->lock);
    return bytes;
}
