#include "heap/buffer.h"

#include "heap/regions.h"

static stretch cut_top(const heap *h, region *r, size_t least, size_t wanted, buffer_use use) {
    if (r->recycled)
        return gaps_cut(h, r, least, wanted, use == FOR_SCOPES ? BUFFER_ALIGNMENT : WORD);
    size_t top = load_relaxed(&r->top), size = lesser(wanted, h->region_size - top);
    if (size < least)
        return (stretch){0};
    store_relaxed(&r->top, (uint32_t)(top + size));
    return (stretch){region_start(h, r) + top, size};
}

static stretch carve(heap *h, space where, buffer_use use, size_t least, size_t wanted) {
    /* A scope's blocks must be aligned, wherever the gap begins and ends. */
    size_t gap = use == FOR_SCOPES ? align_up(least, BUFFER_ALIGNMENT) + BUFFER_ALIGNMENT : least;
    region **filling = &h->filling[where];
    if (*filling && (*filling)->recycled && gap > (*filling)->widest_gap / 4 && gap > BUFFER_ALIGNMENT)
        filling = &h->filling_wide; /* or it would pass over gaps that smaller objects can use */
    stretch piece = *filling ? cut_top(h, *filling, least, wanted, use) : (stretch){0};
    if (piece.size)
        return piece;
    region *r = where == SPACE_EDEN ? gaps_take(h, gap) : NULL;
    if (!r && !(r = region_take(h, where, use == FOR_COPIES)))
        return piece;
    *filling = r;
    return cut_top(h, r, least, wanted, use);
}

static void count_objects(heap *h, const buffer *b) {
    region *r = region_at(h, b->start);
    uint32_t filled = (uint32_t)buffer_filled(b, b->top);
    add_relaxed(&r->live, filled);
    if (b->black) {
        add_relaxed(&r->marked[0], filled);
        add_relaxed(&h->blackened, filled);
    }
    if (b->use != FOR_COPIES)
        add_relaxed(&h->allocated, filled);
    if (b->use == FOR_PRETENURING)
        add_relaxed(&h->pretenured, filled);
}

static void retire_locked(heap *h, buffer *b) {
    region *r = region_at(h, b->start);
    uintptr_t base = region_start(h, r), end = b->end + WORD;
    if (b->in_hole) {
        holes_give_back(h, b->space, b->top, b->end);
    } else if (end == base + load_relaxed(&r->top)) { /* nothing was cut after it, so the rest can go back */
        end = lesser(end, align_up(b->top + WORD, r->recycled ? WORD : BUFFER_ALIGNMENT));
        store_relaxed(&r->top, (uint32_t)(end - base));
    }
    if (b->space == SPACE_EDEN)
        write_filler(b->top, end);
    count_objects(h, b);
    *b = (buffer){.next_size = b->next_size};
}

void buffer_retire(heap *h, buffer *b) {
    if (!b->start)
        return;
    pthread_mutex_lock(&h->lock);
    retire_locked(h, b);
    pthread_mutex_unlock(&h->lock);
}

static void open_in(const heap *h, buffer *b, stretch piece, space where, buffer_use use, bool in_hole,
                    unsigned traced) {
    *b = (buffer){.start = piece.start,
                  .top = piece.start,
                  .zeroed = piece.start,
                  .end = piece.start + piece.size - (in_hole ? 0 : WORD),
                  .next_size = b->next_size,
                  .space = (uint8_t)where,
                  .use = (uint8_t)use,
                  .in_hole = in_hole,
                  .black = flags_at(h, piece.start) & traced & REGION_TRACED_OLD};
}

bool buffer_refill(heap *h, buffer *b, space where, buffer_use use, size_t size, unsigned traced) {
    size_t least = size + WORD, wanted = align_up(greater(least, b->next_size), BUFFER_ALIGNMENT);
    bool prefers_holes = where == SPACE_OLD || where == SPACE_IMMOVABLE, in_hole = true;
    pthread_mutex_lock(&h->lock);
    if (b->start)
        retire_locked(h, b);
    /* Holes are old: the first choice for what is old anyway, and the last for the rest. */
    stretch piece = prefers_holes ? holes_take(h, where, size, wanted) : (stretch){0};
    if (!piece.size) {
        if (prefers_holes && holes_for(h, where)->regions.first) /* the next object may fit one */
            wanted = align_up(least, BUFFER_ALIGNMENT);
        piece = carve(h, where, use, least, wanted);
        in_hole = !piece.size;
    }
    if (!piece.size && !prefers_holes && use != FOR_SCOPES)
        piece = holes_take(h, where = SPACE_OLD, size, wanted);
    pthread_mutex_unlock(&h->lock);
    if (!piece.size)
        return false;
    open_in(h, b, piece, where, use, in_hole, traced);
    b->next_size = (uint32_t)lesser(2 * wanted, load_relaxed(&h->buffer_limit));
    return true;
}

bool buffer_refill_from(hole_finder *f, heap *h, buffer *b, size_t size, unsigned traced) {
    if (b->in_hole) {
        holes_put_back(f, b->top, b->end);
        f->filled -= b->end - b->top;
        count_objects(h, b);
        *b = (buffer){.next_size = b->next_size};
    }
    stretch found = holes_find(f, h, size);
    if (RARELY(!found.size && !f->cursor)) {
        pthread_mutex_lock(&h->lock);
        holes_advance(h, holes_for(h, SPACE_OLD), f);
        pthread_mutex_unlock(&h->lock);
        found = holes_find(f, h, size);
    }
    if (RARELY(!found.size))
        return buffer_refill(h, b, SPACE_OLD, FOR_COPIES, size, traced);
    buffer_retire(h, b);
    f->filled += found.size;
    open_in(h, b, found, SPACE_OLD, FOR_COPIES, true, traced);
    return true;
}
