/* The objects that start on one card move together, as a group. The card's word of the mark bitmap, idle now,
 * holds where the group goes; each header's bucket bits, which an old object has no more use for, hold the
 * object's place in its group. A group with a pinned or immovable object stays, and the others slide around
 * it. No group moves upward, so moving them in address order overwrites nothing that is yet to move.
 *
 * Invariant compaction.disjoint: an object is put where no other has been put, or has stayed. */
#include "evacuation/compaction.h"

#include "heap/cards.h"
#include "heap/commit.h"
#include "heap/regions.h"

#include <string.h>

enum { STAYS = 1 };

static _Atomic uint64_t *plan_for(const heap *h, uintptr_t address) {
    return bitmap_word(h->marks, address);
}

/* Nothing leaves such a region, or enters it. */
static bool is_fixed(const heap *h, const region *r) {
    return is_large_in(region_flags(h, r));
}

void compaction_hold(void *context, uintptr_t word) {
    heap *h = context;
    uintptr_t object = object_held_by(h, word, REGION_YOUNG | REGION_OLD, /*cache=*/NULL);
    if (object && !is_fixed(h, region_at(h, object)))
        store_relaxed(plan_for(h, object), STAYS);
}

typedef struct slider {
    heap *heap;
    region *region;
    uintptr_t next;
    bool vacating; /* the region being planned has nothing that stays, so it can pay for a free one */
} slider;

/* The end of the first group that stays and overlaps [start, end), or 0. */
static uintptr_t obstacle_end(const heap *h, uintptr_t start, uintptr_t end) {
    for (uintptr_t card = align_down(start, CARD_SIZE); card < end; card += CARD_SIZE) {
        if (load_relaxed(plan_for(h, card)) != STAYS)
            continue;
        uint64_t bits = bitmap_load(h->live, card);
        uintptr_t last = last_bit_address(card, bits), last_end = last + object_size(h, last);
        if (first_bit_address(card, bits) < end && last_end > start)
            return last_end;
    }
    return 0;
}

/* A group with an aligned object begins at the same half of 16 bytes as it did `from`; others give 0. */
static uintptr_t find_place(slider *s, size_t size, uintptr_t from) {
    heap *h = s->heap;
    for (;;) {
        bool taken = region_flags(h, s->region);
        bool usable = taken ? !is_fixed(h, s->region) : s->vacating && heap_free(h) >= h->region_size;
        size_t padding = from ? (s->next ^ from) & WORD : 0;
        if (!usable || s->next + padding + size >
                           (taken ? region_limit(h, s->region) : region_end(h, s->region) - WORD)) {
            s->next = region_start(h, ++s->region);
            continue;
        }
        /* From before the padding, which may be the header of an object that stays. */
        uintptr_t beyond = obstacle_end(h, s->next, s->next + padding + size);
        s->next = beyond ? beyond : s->next + padding;
        if (!beyond)
            break;
    }
    if (!region_flags(h, s->region)) {
        region_take_exactly(h, s->region);
    } else if (s->region->released) {
        pthread_mutex_lock(&h->lock);
        commit_restore_region(h, s->region);
        pthread_mutex_unlock(&h->lock);
    }
    s->next += size;
    return s->next - size;
}

static void plan_group(slider *s, uintptr_t card) {
    heap *h = s->heap;
    size_t size = 0;
    uint64_t bits = bitmap_load(h->live, card);
    uintptr_t first = first_bit_address(card, bits);
    bool aligned = false;
    for (; bits; bits &= bits - 1) {
        uintptr_t object = first_bit_address(card, bits);
        uint64_t header = header_of(object);
        aligned |= (header & ALIGNED) != 0;
        size += header_padding(header, first + size);
        store_relaxed(header_at(object), header_with_bucket(header, size / WORD));
        size += size_from_header(&h->types, header);
    }
    store_relaxed(plan_for(h, card), find_place(s, size, aligned ? first : 0));
}

static void hold_if_immovable(void *context, uintptr_t object, uint64_t header) {
    const heap *h = context;
    if (shape_of(&h->types, header)->immovable)
        store_relaxed(plan_for(h, object), STAYS);
}

/* Everything becomes old, so no card is needed afterwards. */
void compaction_plan(heap *h) {
    slider s = {.heap = h, .region = h->regions, .next = h->base};
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r);
        if (!flags)
            continue;
        cards_clear(h, r);
        if (flags & REGION_YOUNG)
            region_promote(h, r);
        if (is_fixed(h, r))
            continue;
        ASSERT(buffer.retired, state_in(flags) == STATE_SWEPT);
        if (load_relaxed(&h->types.has_immovable))
            region_visit_listed(h, r, hold_if_immovable, h);
        s.vacating = !obstacle_end(h, region_start(h, r), region_end(h, r));
        for (uintptr_t card = region_start(h, r); card < region_end(h, r); card += CARD_SIZE)
            if (bitmap_load(h->live, card) && load_relaxed(plan_for(h, card)) != STAYS)
                plan_group(&s, card);
    }
}

uintptr_t compaction_destination(const heap *h, uintptr_t object) {
    uintptr_t group = load_relaxed(plan_for(h, object));
    return group > STAYS ? group + (uintptr_t)header_bucket(header_of(object)) * WORD : object;
}

ALWAYS_INLINE void update_slot(void *context, slot *place) {
    const heap *h = context;
    uintptr_t value = load_relaxed(place);
    if (heap_holds(h, value))
        store_relaxed(place, reference_moved(value, compaction_destination(h, object_of(value))));
}

static void update_object(void *context, uintptr_t object, uint64_t header) {
    const heap *h = context;
    visit_slots(shape_of(&h->types, header), object, header, update_slot, context);
}

typedef struct update_job {
    heap *heap;
    region_cursor cursor;
} update_job;

static size_t update_slice(slice_call call) {
    update_job *job = call.job;
    const region *r = region_cursor_claim(&job->cursor, job->heap);
    if (!r)
        return 0;
    region_visit_objects(job->heap, r, update_object, job->heap);
    return job->heap->region_size;
}

void compaction_update(heap *h, gang *g, root_table *roots) {
    update_job job = {.heap = h};
    region_cursor_reset(&job.cursor, h, SET_TAKEN);
    gang_finish(g, update_slice, &job);
    roots_visit(roots, update_slot, h);
}

/* Returns the bytes that moved. */
static size_t move_group(heap *h, uintptr_t card, uint64_t bits) {
    size_t moved = 0;
    for (; bits; bits &= bits - 1) {
        uintptr_t object = first_bit_address(card, bits), destination = compaction_destination(h, object);
        size_t size = object_size(h, object);
        ASSERT(compaction.disjoint,
               destination <= object && !listed_object_covering(h, destination) &&
                   bitmap_next(h->live, destination, destination + size) == destination + size);
        if (destination != object) {
            memmove((void *)destination, (void *)object, size);
            if (RARELY(h->poisons))
                memset((void *)greater(object, destination + size), POISON,
                       lesser(size, object - destination));
            moved += size;
        }
        region *home = region_at(h, destination);
        bitmap_set_owned(h->live, destination);
        store_relaxed(&home->live, load_relaxed(&home->live) + (uint32_t)size);
    }
    store_relaxed(plan_for(h, card), 0);
    return moved;
}

uint64_t compaction_move(heap *h) {
    uint64_t moved = 0;
    FOR_EACH_REGION (r, h) {
        if (!region_flags(h, r) || is_fixed(h, r))
            continue;
        store_relaxed(&r->live, 0);
        for (uintptr_t card = region_start(h, r); card < region_end(h, r); card += CARD_SIZE) {
            uint64_t bits = bitmap_load(h->live, card);
            if (bits) {
                store_relaxed(bitmap_word(h->live, card), 0);
                moved += move_group(h, card, bits);
            }
        }
    }
    FOR_EACH_REGION (r, h) {
        if (!region_flags(h, r) || is_fixed(h, r))
            continue;
        store_relaxed(&r->top, (uint32_t)region_charge(h, r));
        if (!load_relaxed(&r->live))
            region_free(h, r);
    }
    regions_trim(h, SET_TAKEN);
    return moved;
}
