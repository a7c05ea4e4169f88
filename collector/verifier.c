/* The invariants, by name:
 *
 *     well-formed  a trusted object has a known type, is not forwarded, and overlaps no other
 *     accounted    each region's live bytes are those of its trusted objects, and the heap's counts add up
 *     closed       a slot of a root or a trusted object holds NULL, an immediate or a trusted object
 *     remembered   a slot's card is at least what its target needs (heap/cards.h)
 *     unmarked     no mark bit is set in a region that is not being traced */
#include "collector/verifier.h"

#include "base/error.h"
#include "heap/cards.h"

#include <string.h>

#define BARRIER_HINT "; was it written without tn_store?"

typedef struct verification {
    heap *heap;
    tn_error *error;
    bool ok;
    uintptr_t holder; /* the object whose slots are being checked, or 0 for roots */
} verification;

static bool check_header(verification *v, uintptr_t object, uintptr_t end) {
    const type_table *types = &v->heap->types;
    uint64_t header = header_of(object);
    if (header & (FORWARDED | UNUSED_HEADER_BIT) || header_type(header) >= types_count(types) ||
        size_from_header(types, header) > end - object)
        v->ok = fail(v->error, TN_ERROR_CORRUPT,
                     "the object at %p has the damaged header %#llx; did a write overrun the one before?",
                     (void *)reference_to(object), (unsigned long long)header);
    return v->ok;
}

/* Also lends a raw region live bits, so that one test of a slot's target serves every region. */
static void check_small_region(verification *v, const region *r, unsigned flags) {
    const heap *h = v->heap;
    uintptr_t start = region_start(h, r), end = region_end(h, r);
    uintptr_t object = object_from(h, r, flags, start, end);
    size_t live = 0;
    while (object < end &&
           check_header(v, object, flags & REGION_RAW ? start + load_relaxed(&r->top) : end)) {
        size_t size = object_size(h, object);
        if (header_type(header_of(object)) != TYPE_FILLER) {
            bitmap_set_owned(h->live, object);
            live += size;
        }
        uintptr_t next = object_from(h, r, flags, object + (flags & REGION_RAW ? size : WORD), end);
        check_header(v, object, next);
        object = next;
    }
    /* A raw region's count includes the padding of dirty scopes. */
    if (v->ok && (flags & REGION_RAW ? live > load_relaxed(&r->live) : live != load_relaxed(&r->live)))
        v->ok = fail(v->error, TN_ERROR_CORRUPT, "the region at %p holds %zu bytes of objects, but counts %u",
                     (void *)start, live, load_relaxed(&r->live));
}

static void check_regions(verification *v) {
    const heap *h = v->heap;
    size_t used = 0, old = 0;
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r);
        if (!v->ok || !flags)
            continue;
        used++;
        old += (flags & REGION_OLD) != 0;
        uintptr_t start = region_start(h, r), end = region_end(h, r);
        if (!(flags & REGION_TRACED) && bitmap_next(h->marks, start, end) < end)
            v->ok = fail(v->error, TN_ERROR_CORRUPT, "the region at %p has stale marks", (void *)start);
        else if (flags & REGION_LARGE)
            check_header(v, start, start + r->extent * h->region_size);
        else if (!(flags & (REGION_TAIL | REGION_IN_SET)))
            check_small_region(v, r, flags);
    }
    if (v->ok && (used > h->capacity || used != load_relaxed(&h->used) || old != load_relaxed(&h->old_used)))
        v->ok = fail(v->error, TN_ERROR_CORRUPT,
                     "%zu regions are in use and %zu old, which the heap miscounts", used, old);
}

static const char *problem_with(const heap *h, uintptr_t holder, uintptr_t place, uintptr_t value) {
    if (!value || value & 1)
        return NULL;
    if (!heap_holds(h, value))
        return "which is not in this heap";
    uintptr_t object = object_of(value);
    const region *r = region_at(h, object);
    bool trusted = region_flags(h, r) & REGION_LARGE ? object == region_start(h, r)
                                                     : value % WORD == 0 && bitmap_test(h->live, object);
    if (!trusted)
        return "which is not the start of a live object" BARRIER_HINT;
    if (holder && load_relaxed(card_at(h, place)) < card_needed(h, place, value))
        return "which its card does not remember" BARRIER_HINT;
    return NULL;
}

static void check_slot(void *context, slot *place) {
    verification *v = context;
    uintptr_t value = load_relaxed(place);
    const char *problem = v->ok ? problem_with(v->heap, v->holder, (uintptr_t)place, value) : NULL;
    if (problem && v->holder)
        v->ok = fail(v->error, TN_ERROR_CORRUPT, "the field at offset %zu of the %.64s at %p holds %p, %s",
                     (size_t)((uintptr_t)place - reference_to(v->holder)),
                     shape_of(&v->heap->types, header_of(v->holder))->type->name,
                     (void *)reference_to(v->holder), (void *)value, problem);
    else if (problem)
        v->ok = fail(v->error, TN_ERROR_CORRUPT, "the root slot at %p holds %p, %s", (void *)place,
                     (void *)value, problem);
}

static void check_slots_of(void *context, uintptr_t object, uint64_t header) {
    verification *v = context;
    v->holder = object;
    visit_slots(shape_of(&v->heap->types, header), object, header, check_slot, v);
}

bool verify_heap(tn_heap *c, tn_error *error) {
    heap *h = &c->heap;
    bool was_stopped = c->world.stopped;
    if (!was_stopped)
        world_stop(&c->world);
    world_handshake(&c->world, c->world.barriers, thread_retire_buffers, NULL);

    verification v = {.heap = h, .error = error, .ok = true};
    check_regions(&v);
    roots_visit(&c->roots, check_slot, NULL, &v);
    FOR_EACH_REGION (r, h)
        if (v.ok && region_flags(h, r) && !(region_flags(h, r) & REGION_IN_SET))
            region_visit_objects(h, r, check_slots_of, &v);
    FOR_EACH_REGION (r, h)
        if (region_flags(h, r) & REGION_RAW)
            memset((void *)bitmap_word(h->live, region_start(h, r)), 0, bitmap_size(h->region_size));

    if (!was_stopped)
        world_resume(&c->world, false);
    return v.ok;
}

void verify_around_phase(tn_heap *c, const char *when) {
    tn_error error;
    if (c->settings.verify && !verify_heap(c, &error))
        misuse("verify", "%s: %s", when, error.message);
}
