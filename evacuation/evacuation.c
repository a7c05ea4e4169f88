#include "evacuation/evacuation.h"

#include "base/fault.h"
#include "evacuation/copy.h"
#include "heap/regions.h"
#include "heap/walk.h"
#include "threads/pins.h"

#include <stdlib.h>
#include <string.h>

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

static void hold(void *context, uintptr_t word) {
    const heap *h = context;
    rare(RARE_PINNED_IN_SET);
    bitmap_claim(h->marks, word - 1);
    store_relaxed(&region_at(h, word - 1)->holding, true);
}

void evacuation_open_set(evacuation *e) {
    heap *h = e->heap;
    e->has_old = false;
    atomic_store(&e->taking_holds, e->set.count > 0);
    for (size_t i = 0; i < e->set.count; i++) {
        region *r = region_list_at(&e->set, h, i);
        e->has_old |= (region_flags(h, r) & REGION_OLD) != 0;
        region_transition(h, r, STATE_IN_SET);
        pins_visit_region(h, r, hold, h);
    }
}

/* The thread counts its pin and then reads the flags; the collector sets the flags and then reads the count;
 * all are sequentially consistent, so one of them sees the other. After the pause, a thread has only objects
 * that are done moving. */
void evacuation_hold_pin(evacuation *e, uintptr_t word) {
    heap *h = e->heap;
    if (atomic_load(&e->taking_holds) &&
        atomic_load(region_flags_at(h, region_at(h, word - 1))) & REGION_IN_SET)
        hold(h, word);
}

void evacuation_hold_word(void *context, uintptr_t word) {
    heap *h = ((evacuation *)context)->heap;
    region *r = region_at(h, word - 1);
    if (region_flags(h, r) & REGION_IN_SET) {
        store_relaxed(&r->stack_words, (uint32_t)greater(load_relaxed(&r->stack_words), 1));
        hold(h, word);
    }
}

void evacuation_hold_stack(evacuation *e, const tn_thread *t) {
    for (size_t i = 0; i < t->stack.count; i++)
        evacuation_hold_word(e, t->stack.words[i]);
}

void evacuation_begin(evacuation *e) {
    store_relaxed(&e->taking_holds, false);
    e->epoch = regions_begin_epoch(e->heap);
    cursor_reset(&e->cursor, e->set.count);
}

size_t evacuation_slice(void *context, copier *c) {
    evacuation *e = context;
    heap *h = e->heap;
    size_t position;
    if (!cursor_claim(&e->cursor, &position))
        return 0;
    region *r = region_list_at(&e->set, h, position);
    copy_region(e, c, r);
    return load_relaxed(&r->live) + bitmap_size(h->region_size);
}

void evacuation_absorb(evacuation *e, copier *c) {
    buffer_retire(e->heap, &c->survivors);
    buffer_retire(e->heap, &c->promotions);
    c->survivors.next_size = c->promotions.next_size = 0;
    if (c->bytes) {
        for (unsigned age = 0; age < TN_AGES; age++) {
            e->total.young[age] += c->young[age];
            e->total.promoted[age] += c->promoted[age];
        }
        e->total.bytes += c->bytes;
        memset(c, 0, offsetof(copier, survivors));
    }
}

void evacuation_release(evacuation *e) {
    heap *h = e->heap;
    size_t kept = 0;
    for (size_t i = 0; i < e->set.count; i++) {
        region *r = region_list_at(&e->set, h, i);
        r->kept_objects = something_stayed_in(r) && load_relaxed(&r->live);
        if (load_relaxed(&r->holding))
            memset((void *)bitmap_word(h->marks, region_start(h, r)), 0, bitmap_size(h->region_size));
        store_relaxed(&r->holding, false);
        store_relaxed(&r->copiers, 0);
        if (r->kept_objects) {
            region_transition(h, r, STATE_SWEPT);
            e->set.entries[kept++] = e->set.entries[i];
        } else {
            region_free(h, r);
        }
    }
    e->set.count = kept;
}
