/* Buffers: pieces of a region that one thread fills by bumping a pointer. */
#pragma once

#include "heap/heap.h"

/* Buffers own whole cards, so their bitmap words have one writer. Those cut from a region's top also own
 * whole blocks of this size, which is what lets a scope filter its stores. */
enum { BUFFER_ALIGNMENT = 2048 };

typedef enum buffer_use { FOR_ALLOCATION, FOR_PRETENURING, FOR_COPIES } buffer_use;

/* All zero is an empty buffer. `end` is a word short of the memory owned, so that even an object with an
 * empty body has its reference inside its own region. */
typedef struct buffer {
    uintptr_t start, top, zeroed, end;
    uint32_t next_size; /* grows with use, so that a quiet thread holds little */
    uint8_t space;
    uint8_t use;
    bool black; /* a hole in a region that old marking traces: its objects must be born marked */
} buffer;

static inline bool buffer_fits(const buffer *b, size_t size) {
    return b->top + size <= b->end;
}

/* Replaces the buffer with one that fits `size`, from the space's regions or from a hole, in which case it is
 * old whatever was asked. `traced` is the calling thread's view of which generations are being marked. */
bool buffer_refill(heap *h, buffer *b, space where, buffer_use use, size_t size, unsigned traced);
void buffer_retire(heap *h, buffer *b);

/* Release, because a rescan finds objects by their marks. */
static inline void buffer_blacken(const heap *h, const buffer *b, uintptr_t object) {
    if (RARELY(b->black))
        atomic_fetch_or_explicit(bitmap_word(h->marks, object), bitmap_bit(object), memory_order_release);
}
