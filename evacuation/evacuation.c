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
    lock_init(&e->lock);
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
    hold_in_place(context, word_held_by(word));
}

void evacuation_open_set(evacuation *e) {
    heap *h = e->heap;
    e->has_old = false;
    atomic_store(&e->taking_holds, e->set.count > 0);
    for (size_t i = 0; i < e->set.count; i++) {
        region *r = region_list_at(&e->set, h, i);
        e->has_old |= (region_flags(h, r) & REGION_OLD) != 0;
        copying_forbid(r);
        region_transition(h, r, STATE_IN_SET);
        pins_visit_region(h, r, hold, h);
    }
}

/* The thread counts its pin and then reads the flags; the collector sets the flags and then reads the count;
 * all are sequentially consistent, so one of them sees the other. */
void evacuation_hold_pin(evacuation *e, const tn_thread *t, uintptr_t word) {
    heap *h = e->heap;
    if (evacuation_wants_holds(e, t) &&
        atomic_load(region_flags_at(h, region_at(h, word_held_by(word)))) & REGION_IN_SET)
        hold(h, word);
}

void evacuation_hold_word(void *context, uintptr_t word) {
    heap *h = ((evacuation *)context)->heap;
    if (flags_at(h, word_held_by(word)) & REGION_IN_SET)
        hold(h, word);
}

void evacuation_hold_stack(void *context, tn_thread *t) {
    const thread_stack *stack = thread_read_stack(t);
    for (size_t i = 0; i < stack->count; i++)
        evacuation_hold_word(context, stack->words[i]);
}

/* A thread that had not answered may have stored any object of the set in a region that it had just taken, so
 * the epoch that updating skips begins only now. */
void evacuation_begin(evacuation *e) {
    store_relaxed(&e->taking_holds, false);
    e->epoch = regions_begin_epoch(e->heap);
    for (size_t i = 0; i < e->set.count; i++)
        copying_allow(region_list_at(&e->set, e->heap, i));
    store_relaxed(&e->next_to_copy, 0);
}

size_t evacuation_slice(slice_call call) {
    evacuation *e = call.job;
    heap *h = e->heap;
    size_t position = add_relaxed(&e->next_to_copy, 1);
    if (position >= e->set.count)
        return 0;
    region *r = region_list_at(&e->set, h, position);
    copy_region(e, call.copier, r);
    return load_relaxed(&r->live) + bitmap_size(h->region_size);
}

void evacuation_absorb(evacuation *e, copier *c) {
    buffer_retire(e->heap, &c->survivors);
    buffer_retire(e->heap, &c->promotions);
    c->survivors.next_size = c->promotions.next_size = 0;
    if (c->bytes) {
        pthread_mutex_lock(&e->lock);
        for (unsigned age = 0; age < TN_AGES; age++) {
            e->total.young[age] += c->young[age];
            e->total.promoted[age] += c->promoted[age];
        }
        e->total.bytes += c->bytes;
        pthread_mutex_unlock(&e->lock);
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
