#include "heap/buffer.h"

#include "heap/walk.h"

/* One atomic operation for each card, since a neighbouring run may share the first and the last. */
static void list_objects(const heap *h, const buffer *b) {
    uintptr_t card = align_down(b->start, CARD_SIZE), top = b->top;
    bool has_fillers = b->padding;
    uint64_t bits = 0;
    for (uintptr_t object = b->start, guess = 0; object < top; object = step_over(h, object, &guess)) {
        if (object - card >= CARD_SIZE) {
            bitmap_publish(h->live, card, bits);
            card = align_down(object, CARD_SIZE);
            bits = 0;
        }
        if (!RARELY(has_fillers) || header_type(header_of(object)) != TYPE_FILLER)
            bits |= bitmap_bit(object);
    }
    if (bits)
        bitmap_publish(h->live, card, bits);
}

/* If nothing was cut after this run, its unused blocks go back. Release, for whoever cuts them next. */
static void close_in_eden(const heap *h, const buffer *b, region *r) {
    uintptr_t base = region_start(h, r), end = b->end + WORD,
              kept = align_up(b->top + WORD, BUFFER_ALIGNMENT);
    uint32_t top = (uint32_t)(end - base);
    if (kept < end && atomic_compare_exchange_strong_explicit(&r->top, &top, (uint32_t)(kept - base),
                                                              memory_order_release, memory_order_relaxed))
        end = kept;
    write_filler(b->top, end);
}

static void close_run(heap *h, buffer *b) {
    if (!b->start)
        return;
    CHECK_STRUCTURE(check_buffer(b, h));
    region *r = region_at(h, b->start);
    uint32_t filled = (uint32_t)buffer_filled(b);
    if (buffer_is_in_eden(b)) {
        close_in_eden(h, b, r);
    } else {
        list_objects(h, b);
        free_space_put_back(&b->share, (heap_run){b->top, b->end - b->top});
    }
    add_relaxed(&r->live, filled);
    if (b->flags & REGION_TRACED)
        add_relaxed(&r->black, filled);
    b->unreported += filled;
    b->start = b->top = b->zeroed = b->end = b->padding = 0;
}

static bool open_run(heap *h, buffer *b, heap_run taken) {
    if (!taken.size)
        return false;
    uintptr_t end = taken.start + taken.size;
    /* The flags come first, or one that was set for the next marking could meet the snapshot of the last.
     * Eden that is traced was cut before the snapshot, by a thread that will retire it before anything is
     * scanned. */
    unsigned flags = region_flags(h, region_at(h, taken.start));
    unsigned black =
        state_in(flags) == STATE_EDEN ? 0 : atomic_load_explicit(&h->snapshots, memory_order_acquire);
    b->flags = (uint8_t)(flags & (black | ~(unsigned)REGION_TRACED));
    if (b->flags & REGION_TRACED)
        bitmap_set_range(h->marks, taken.start, end);
    b->start = b->use == FOR_SCOPES ? align_up(taken.start, BUFFER_ALIGNMENT) : taken.start;
    b->top = b->zeroed = b->start;
    b->end = b->use == FOR_SCOPES || buffer_is_in_eden(b) ? align_down(end, BUFFER_ALIGNMENT) - WORD : end;
    return true;
}

bool buffer_advance(heap *h, buffer *b, size_t size) {
    close_run(h, b);
    if (b->share.filled >= b->next_size)
        buffer_report(h, b);
    size_t wanted = greater(size, align_up(b->next_size, WORD));
    return open_run(h, b, free_space_take_own(h, &b->share, size, wanted));
}

/* Past a thread's even share, its buffers grow slowly enough to waste little beside what it has filled. So a
 * busy thread among many comes to have regions to itself, and their objects die together. */
static size_t size_after(const heap *h, size_t size, size_t even_share) {
    return lesser(greater(lesser(2 * size, even_share), size + size / 8), h->region_size);
}

bool buffer_refill(heap *h, buffer *b, buffer_use use, size_t size) {
    /* A scope's blocks must be whole, wherever the run begins and ends. */
    size_t least = use == FOR_SCOPES ? align_up(size + WORD, BUFFER_ALIGNMENT) + BUFFER_ALIGNMENT : size;
    if (use != FOR_SCOPES && buffer_advance(h, b, size))
        return true;
    close_run(h, b);
    buffer_report(h, b);
    size_t limit = load_relaxed(&h->buffer_limit);
    /* Small buffers mean many threads, and a region for each of them would take more than eden has. */
    run_request request = {.use = use,
                           .least = least,
                           .wanted = align_up(greater(least + WORD, b->next_size), BUFFER_ALIGNMENT),
                           .whole = use != FOR_SCOPES && b->next_size >= greater(limit, h->region_size / 16)};
    b->use = (uint8_t)use;
    b->next_size = (uint32_t)size_after(h, request.wanted, limit);
    return open_run(h, b, free_space_take(h, &b->share, request));
}

void buffer_report(heap *h, buffer *b) {
    int64_t open = (int64_t)buffer_filled(b), bytes = b->unreported + open;
    b->unreported = -open;
    free_space_report(h, &b->share, b->use);
    if (bytes && !use_is_copying(b->use))
        add_relaxed(&h->allocated, (uint64_t)bytes);
    if (bytes && b->use == FOR_PRETENURING)
        add_relaxed(&h->pretenured, (uint64_t)bytes);
}

void buffer_retire(heap *h, buffer *b) {
    close_run(h, b);
    buffer_report(h, b);
    free_space_return(h, &b->share);
}

void check_buffer(const buffer *b, const heap *h) {
    if (!b->start)
        return;
    const region *r = region_at(h, b->start);
    region_state state = region_state_of(h, r);
    ASSERT(buffer.bounds, b->start <= b->top && b->top <= b->end && b->zeroed <= b->end);
    ASSERT(buffer.bounds, b->end <= region_limit(h, r) && b->padding <= b->top - b->start);
    ASSERT(buffer.retired, state == state_in(b->flags) && (state == STATE_EDEN || state == STATE_OPEN));
    ASSERT(buffer.bounds, state == STATE_EDEN || bitmap_next(h->live, b->start, b->end) == b->end);
}
