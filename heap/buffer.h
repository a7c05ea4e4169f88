/* Buffers: a free run that one thread fills by bumping a pointer.
 *
 * Its objects become parsable when it moves on or is retired. In eden a filler closes the rest of the run.
 * Anywhere else the objects are entered in the live bitmap, and the rest goes back to the free lists. So the
 * inline path can fill any run, of either generation.
 *
 * A run that is opened in a region whose snapshot has been taken is black: all its mark bits are set at once,
 * and the sweep keeps those that are also live bits.
 *
 * Invariant buffer.bounds: start <= top <= end and zeroed <= end, within one region that is EDEN or OPEN.
 * Invariant buffer.retired: no buffer is open in a region that is being swept, or whose slots are being read
 * from the bottom up; and after a buffer is retired, it has no run and no share of a pool. */
#pragma once

#include "heap/free_space.h"

/* All zero is an empty buffer. In eden and for scopes, `end` is a word short of the run, so that even an
 * object with an empty body has its reference inside the buffer's own blocks. */
typedef struct buffer {
    uintptr_t start, top, zeroed, end;
    uint32_t padding;   /* bytes below the top that are in no object */
    uint32_t next_size; /* grows with use, so that a quiet thread holds little */
    uint8_t use;
    uint8_t flags;      /* of the run's region when it was opened, with TRACED only if the run is black */
    int64_t unreported; /* bytes of its earlier runs that the heap has not counted, less those of this run
                           that it has */
    pool_share share;
} buffer;

static inline bool buffer_fits(const buffer *b, size_t size) {
    return !TN_OVERRUNS_(b->top, size, b->end);
}

/* They fit, and are zeroed. */
static inline bool buffer_is_ready(const buffer *b, size_t size) {
    return !TN_OVERRUNS_(b->top, size, b->zeroed);
}

static inline size_t buffer_filled(const buffer *b) {
    return b->top - b->start - b->padding;
}

static inline bool buffer_is_in_eden(const buffer *b) {
    return state_in(b->flags) == STATE_EDEN;
}

/* Skips `bytes` that fit. */
static inline void buffer_pad(buffer *b, size_t bytes) {
    write_filler(b->top, b->top + bytes);
    b->top += bytes;
    b->padding += (uint32_t)bytes;
    b->zeroed = greater(b->zeroed, b->top);
}

/* Each moves the buffer on to a run that fits `size`, or leaves it with none and returns false. The first
 * looks only in the buffer's share of a pool, and takes no lock. */
bool buffer_advance(heap *h, buffer *b, size_t size);
bool buffer_refill(heap *h, buffer *b, buffer_use use, size_t size);

void buffer_retire(heap *h, buffer *b);

/* Adds what has been allocated so far to the heap's counts. The top must never go back below this. */
void buffer_report(heap *h, buffer *b);

void check_buffer(const buffer *b, const heap *h);
