#include "evacuation/evacuation.h"

#include "base/fault.h"
#include "evacuation/copy.h"
#include "heap/regions.h"
#include "heap/walk.h"

#include <stdlib.h>

static size_t list_bytes(const heap *h) {
    return (h->span >> h->region_shift) * sizeof(uint64_t);
}

bool evacuation_init(evacuation *e, heap *h) {
    e->heap = h;
    e->set.entries = memory_reserve(list_bytes(h), 0);
    e->candidates.entries = memory_reserve(list_bytes(h), 0);
    return e->set.entries && e->candidates.entries && shadow_open(&e->shadow, h);
}

void evacuation_destroy(evacuation *e) {
    if (!e->heap)
        return;
    shadow_close(&e->shadow);
    memory_release(e->set.entries, list_bytes(e->heap));
    memory_release(e->candidates.entries, list_bytes(e->heap));
}

void region_list_sort(region_list *list) {
    qsort(list->entries, list->count, sizeof *list->entries, ascending);
}

static void spare(const heap *h, const region *r) {
    if (atomic_load(region_flags_at(h, r)) & REGION_IN_SET) {
        rare(RARE_PINNED_IN_SET);
        region_clear_flags(h, r, REGION_IN_SET);
    }
}

void evacuation_spare_stack(evacuation *e, const tn_thread *t, uint64_t cycle) {
    for (size_t i = 0; i < t->stack.count; i++) {
        region *r = region_held_by(e->heap, t->stack.words[i]);
        if (region_flags(e->heap, r))
            r->held_in = cycle;
        spare(e->heap, r);
    }
}

/* The thread counts its pin and then reads the flag; selection sets the flag and then reads the count; all
 * four are sequentially consistent, so one of them sees the other. Once copying has begun, a thread holds
 * only objects that are done moving. A region where a copy failed must keep its flag until the last thread's
 * barrier is off, which may be well after this one's. */
void evacuation_spare_pin(const tn_thread *t, uintptr_t word) {
    const region *r = region_held_by(t->heap, word);
    if (!t->barriers.forwarding && !copying_failed_in(r))
        spare(t->heap, r);
}

bool evacuation_begin(evacuation *e) {
    size_t kept = 0;
    e->has_old = false;
    for (size_t i = 0; i < e->set.count; i++) {
        unsigned flags = region_flags(e->heap, region_list_at(&e->set, e->heap, i));
        if (flags & REGION_IN_SET) {
            e->set.entries[kept++] = e->set.entries[i];
            e->has_old |= (flags & REGION_OLD) != 0;
        }
    }
    e->set.count = kept;
    cursor_reset(&e->cursor, kept);
    return kept;
}

size_t evacuation_slice(void *context, copier *c) {
    evacuation *e = context;
    size_t position;
    if (!cursor_claim(&e->cursor, &position))
        return 0;
    region *r = region_list_at(&e->set, e->heap, position);
    copy_region(e, c, r);
    return load_relaxed(&r->live) + bitmap_size(e->heap->region_size);
}

void evacuation_absorb(evacuation *e, copier *c) {
    buffer_retire(e->heap, &c->survivors);
    buffer_retire(e->heap, &c->promotions);
    if (c->bytes) {
        for (unsigned age = 0; age < TN_AGES; age++) {
            e->total.young[age] += c->young[age];
            e->total.promoted[age] += c->promoted[age];
        }
        e->total.bytes += c->bytes;
        *c = (copier){0};
    }
}

void evacuation_release(evacuation *e) {
    for (size_t i = 0; i < e->set.count; i++) {
        region *r = region_list_at(&e->set, e->heap, i);
        if (copying_failed_in(r)) {
            region_clear_flags(e->heap, r, REGION_IN_SET);
            store_relaxed(&r->gate, 0);
        } else {
            region_free(e->heap, r);
        }
    }
    e->set.count = 0;
}
