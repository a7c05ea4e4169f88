/* Buffers: pieces of a region that one thread fills by bumping a pointer. */
#pragma once

#include "heap/holes.h"

/* A buffer cut from a fresh region owns whole blocks of this size. So its bitmap words have one writer, and a
 * scope can filter its stores. */
enum { BUFFER_ALIGNMENT = 2048 };

typedef enum buffer_use { FOR_ALLOCATION, FOR_SCOPES, FOR_PRETENURING, FOR_COPIES } buffer_use;

/* All zero is an empty buffer. Outside a hole, `end` is a word short of the memory owned, so that even an
 * object with an empty body has its reference inside its own blocks. */
typedef struct buffer {
    uintptr_t start, top, zeroed, end;
    uint32_t padding;   /* bytes below the top that are in no object */
    uint32_t next_size; /* grows with use, so that a quiet thread holds little */
    uint8_t space;
    uint8_t use;
    bool in_hole; /* and so may share a bitmap word with another buffer */
    bool black;   /* in a region that old marking traces: its objects must be born marked */
} buffer;

static inline bool buffer_fits(const buffer *b, size_t size) {
    return !TN_OVERRUNS_(b->top, size, b->end);
}

/* They fit, and are zeroed. */
static inline bool buffer_is_ready(const buffer *b, size_t size) {
    return !TN_OVERRUNS_(b->top, size, b->zeroed);
}

/* The bytes of its objects, given its current top. */
static inline size_t buffer_filled(const buffer *b, uintptr_t top) {
    return top - b->start - b->padding;
}

/* Skips `bytes` that fit. */
static inline void buffer_pad(buffer *b, size_t bytes) {
    write_filler(b->top, b->top + bytes);
    b->top += bytes;
    b->padding += (uint32_t)bytes;
    b->zeroed = greater(b->zeroed, b->top);
}

/* Replaces the buffer with one that fits `size`, from the space's regions or from a hole, in which case it is
 * old whatever was asked. `traced` is the calling thread's view of which generations are being marked. */
bool buffer_refill(heap *h, buffer *b, space where, buffer_use use, size_t size, unsigned traced);
void buffer_retire(heap *h, buffer *b);

/* The same for copies into the old generation, by one who has borrowed a finder. Most calls take no lock. */
bool buffer_refill_from(hole_finder *f, heap *h, buffer *b, size_t size, unsigned traced);

/* Release, because a rescan finds objects by their marks. */
static inline void buffer_blacken(const heap *h, const buffer *b, uintptr_t object) {
    if (RARELY(b->black))
        bitmap_set(h->marks, object);
}

/* Makes an object outside eden parsable. */
static inline void buffer_publish(const heap *h, const buffer *b, uintptr_t object) {
    if (b->in_hole)
        bitmap_set(h->live, object);
    else
        bitmap_set_owned(h->live, object);
}
