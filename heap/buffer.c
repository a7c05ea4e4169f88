#include "heap/buffer.h"

#include "heap/holes.h"
#include "heap/regions.h"

static stretch carve(heap *h, space where, bool for_copy, size_t least, size_t wanted) {
    region *r = h->filling[where];
    if (!r || h->region_size - load_relaxed(&r->top) < least) {
        r = region_take(h, where, for_copy);
        if (!r)
            return (stretch){0};
        h->filling[where] = r;
    }
    size_t top = load_relaxed(&r->top), size = lesser(wanted, h->region_size - top);
    store_relaxed(&r->top, (uint32_t)(top + size));
    return (stretch){region_start(h, r) + top, size};
}

static void retire_locked(heap *h, buffer *b) {
    region *r = region_at(h, b->start);
    uintptr_t base = region_start(h, r), end = b->end + WORD;
    if (end == base + load_relaxed(&r->top)) { /* nothing was cut after it, so the rest can go back */
        end = lesser(end, align_up(b->top + WORD, BUFFER_ALIGNMENT));
        store_relaxed(&r->top, (uint32_t)(end - base));
    }
    if (b->space == SPACE_EDEN)
        write_filler(b->top, end);
    uint32_t filled = (uint32_t)(b->top - b->start);
    add_relaxed(&r->live, filled);
    if (b->black)
        add_relaxed(&r->marked[0], filled);
    if (b->use != FOR_COPIES)
        add_relaxed(&h->allocated, filled);
    if (b->use == FOR_PRETENURING)
        add_relaxed(&h->pretenured, filled);
    *b = (buffer){.next_size = b->next_size};
}

void buffer_retire(heap *h, buffer *b) {
    if (!b->start)
        return;
    pthread_mutex_lock(&h->lock);
    retire_locked(h, b);
    pthread_mutex_unlock(&h->lock);
}

bool buffer_refill(heap *h, buffer *b, space where, buffer_use use, size_t size, unsigned traced) {
    size_t least = size + WORD, wanted = align_up(greater(least, b->next_size), BUFFER_ALIGNMENT);
    pthread_mutex_lock(&h->lock);
    if (b->start)
        retire_locked(h, b);
    /* Holes are old: the first choice for what is old anyway, and the last for the rest. */
    stretch piece = where == SPACE_OLD ? holes_take(h, least, wanted) : (stretch){0};
    if (!piece.size)
        piece = carve(h, where, use == FOR_COPIES, least, wanted);
    if (!piece.size && where != SPACE_OLD) {
        piece = holes_take(h, least, wanted);
        where = SPACE_OLD;
    }
    pthread_mutex_unlock(&h->lock);
    if (!piece.size)
        return false;
    *b = (buffer){.start = piece.start,
                  .top = piece.start,
                  .zeroed = piece.start,
                  .end = piece.start + piece.size - WORD,
                  .next_size = (uint32_t)lesser(2 * wanted, h->region_size),
                  .space = (uint8_t)where,
                  .use = (uint8_t)use,
                  .black = flags_at(h, piece.start) & traced & REGION_TRACED_OLD};
    return true;
}
