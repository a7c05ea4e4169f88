#include "heap/holes.h"

#include "base/fault.h"

#include <assert.h>

/* Kept in the hole itself. Class c has holes of at least 2^c cards. */
typedef struct hole {
    struct hole *next;
    size_t size;
} hole;

static unsigned class_of(size_t size) {
    return (unsigned)(63 - __builtin_clzll(size >> CARD_SHIFT));
}

static unsigned first_class_fitting(size_t least) {
    return class_of(2 * align_up(least, CARD_SIZE) - CARD_SIZE);
}

static void add_hole(heap *h, uintptr_t start, uintptr_t end) {
    if (start >= end)
        return;
    hole *added = (hole *)start;
    unsigned size_class = class_of(end - start);
    *added = (hole){.next = h->holes[size_class], .size = end - start};
    h->holes[size_class] = added;
    h->hole_class_bytes[size_class] += added->size;
    add_relaxed(&h->hole_bytes, added->size);
}

void holes_offer(heap *h, region *r) {
    assert(r->swept && region_flags(h, r) & REGION_OLD);
    uintptr_t cursor = region_start(h, r), end = region_end(h, r);
    r->swept = false;
    store_relaxed(&r->top, (uint32_t)h->region_size);
    while (cursor < end) {
        uintptr_t object = bitmap_next(h->live, cursor, end);
        uintptr_t first = align_up(cursor, CARD_SIZE), last = align_down(object, CARD_SIZE);
        if (first < last) {
            pthread_mutex_lock(&h->lock);
            add_hole(h, first, last);
            pthread_mutex_unlock(&h->lock);
        }
        cursor = object < end ? object + object_size(h, object) : end;
    }
}

void holes_withdraw(heap *h) {
    pthread_mutex_lock(&h->lock);
    for (unsigned size_class = 0; size_class < HOLE_CLASSES; size_class++) {
        h->holes[size_class] = NULL;
        h->hole_class_bytes[size_class] = 0;
    }
    store_relaxed(&h->hole_bytes, 0);
    pthread_mutex_unlock(&h->lock);
}

stretch holes_take(heap *h, size_t least, size_t wanted) {
    for (unsigned size_class = first_class_fitting(least); size_class < HOLE_CLASSES; size_class++) {
        hole *found = h->holes[size_class];
        if (!found)
            continue;
        stretch piece = {(uintptr_t)found, lesser(found->size, wanted)};
        h->holes[size_class] = found->next;
        h->hole_class_bytes[size_class] -= found->size;
        subtract_relaxed(&h->hole_bytes, found->size);
        add_hole(h, piece.start + piece.size, piece.start + found->size);
        rare(RARE_HOLE_REUSE);
        return piece;
    }
    return (stretch){0};
}

size_t holes_fitting(heap *h, size_t size) {
    size_t bytes = 0;
    pthread_mutex_lock(&h->lock);
    for (unsigned size_class = first_class_fitting(size + WORD); size_class < HOLE_CLASSES; size_class++)
        bytes += h->hole_class_bytes[size_class];
    pthread_mutex_unlock(&h->lock);
    return bytes;
}
