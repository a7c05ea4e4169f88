/* The checks that need the world stopped, and that a program's own bugs can fail:
 *
 *  - A parsable object has a known type, is not forwarded, and overlaps no other. The counts add up.
 *  - A slot of a root or a parsable object holds NULL, an immediate, a parsable object or, with foreign=on, a
 *    word outside the heap. With verify=on, it holds what a barrier last stored there (heap/shadow.h).
 *  - Verifies cards.remembered. Verifies roots.remembered. Verifies fibers.parked.
 *  - An ephemeron without a key has no value.
 *  - A guard is in its guardian's list until it is taken, and in that of the saved only if it is saved.
 *  - No mark bit is set in a region that is not being traced. */
#include "collector/verification/verifier.h"

#include "base/error.h"
#include "collector/verification/naming.h"
#include "collector/verification/slips.h"
#include "heap/cards.h"
#include "heap/own_types.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define BARRIER_HINT "; was it written without tn_store?"

typedef struct verification {
    heap *heap;
    const verifier *verifier;
    shadow *shadow; /* or NULL */
    bool ok;
    char problem[MOST_MISUSE];
    uintptr_t holder; /* the object whose slots are being checked, or 0 for roots */
} verification;

__attribute__((format(printf, 2, 3))) static void reject(verification *v, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(v->problem, sizeof v->problem, format, arguments);
    va_end(arguments);
    v->ok = false;
}

static bool check_header(verification *v, uintptr_t object, uintptr_t end) {
    const type_table *types = &v->heap->types;
    uint64_t header = header_of(object);
    if (header_is_forwarded(header) || header_type(header) >= types_count(types) ||
        size_from_header(types, header) > end - object || header_padding(header, object))
        reject(v, "the object at %p has the damaged header %#llx; did a write overrun the one before?",
               (void *)reference_to(object), (unsigned long long)header);
    return v->ok;
}

/* Whatever is written in free space would be taken for that object's data. */
static void check_free_shadow(verification *v, uintptr_t start, uintptr_t end) {
    uintptr_t found = v->shadow && v->ok ? shadow_next_object(v->shadow, start, end) : end;
    if (found < end)
        reject(v, "the free space at %p has the shadow of a live object", (void *)found);
}

/* Also notes the objects of an eden region, so that a slot's target can be tested without a walk. */
static void check_small_region(verification *v, const region *r, unsigned flags) {
    const heap *h = v->heap;
    uintptr_t start = region_start(h, r), end = region_end(h, r);
    uintptr_t eden_end = state_in(flags) == STATE_EDEN ? start + load_relaxed(&r->top) : start;
    uintptr_t object = object_from(h, r, flags, start, end);
    uintptr_t free_from = start;
    size_t live = 0;
    if (state_in(flags) == STATE_EDEN)
        memset((void *)bitmap_word(h->remembered, start), 0, bitmap_size(h->region_size));
    while (object < end && check_header(v, object, object < eden_end ? eden_end : region_limit(h, r))) {
        size_t size = object_size(h, object);
        if (header_type(header_of(object)) != TYPE_FILLER) {
            if (object < eden_end)
                bitmap_set_owned(h->remembered, object);
            live += size;
            check_free_shadow(v, free_from, object);
            free_from = object + size;
        }
        uintptr_t next = object_from(h, r, flags, object + (object < eden_end ? size : WORD), end);
        check_header(v, object, next);
        object = next;
    }
    check_free_shadow(v, free_from, end);
    if (v->ok && live != load_relaxed(&r->live))
        reject(v, "the region at %p holds %zu bytes of objects, but counts %u", (void *)start, live,
               load_relaxed(&r->live));
}

static void check_regions(verification *v) {
    const heap *h = v->heap;
    size_t used = 0, old = 0;
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r);
        if (!v->ok || !flags)
            continue;
        used += region_charge(h, r);
        old += flags & REGION_OLD ? region_charge(h, r) : 0;
        uintptr_t start = region_start(h, r), end = region_end(h, r);
        if (!(flags & (REGION_TRACED | REGION_IN_SET)) && bitmap_next(h->marks, start, end) < end)
            reject(v, "the region at %p has stale marks", (void *)start);
        else if (state_in(flags) == STATE_LARGE)
            check_header(v, large_object(h, r), start + r->extent * h->region_size);
        else if (state_in(flags) != STATE_TAIL && state_in(flags) != STATE_IN_SET)
            check_small_region(v, r, flags);
    }
    if (v->ok && (used > h->capacity || used != load_relaxed(&h->used) || old != load_relaxed(&h->old_used)))
        reject(v, "%zu bytes are in use and %zu old, which the heap miscounts", used, old);
}

static const char *problem_with(const verification *v, uintptr_t place, uintptr_t value) {
    const heap *h = v->heap;
    if (refers_to_nothing(value) || is_foreign(v->verifier->settings, h, value))
        return NULL;
    if (!heap_holds(h, value))
        return "which is not in this heap";
    uintptr_t object = object_of(value);
    const region *r = region_at(h, object);
    bool parsable = region_state_of(h, r) == STATE_LARGE
                        ? object == large_object(h, r)
                        : (bitmap_test(h->live, object) ||
                           (region_state_of(h, r) == STATE_EDEN && bitmap_test(h->remembered, object)));
    if (!parsable)
        return "which is not the start of a live object" BARRIER_HINT;
    if (v->holder && card_needed(h, place, value) && !card_remembers(h, place))
        return "which its card does not remember" BARRIER_HINT;
    return NULL;
}

static void reject_slot(verification *v, uintptr_t place, uintptr_t value, const char *problem) {
    occupant target = v->shadow && heap_holds(v->heap, value)
                          ? shadow_occupant(v->shadow, word_held_by(value))
                          : (occupant){0};
    if (target.fate > FATE_ALIVE && !(flags_at(v->heap, value) & REGION_IN_SET)) {
        reject(v, "%s refers to %s, which %s; " LOST_OBJECT_CURE, name_place(v->shadow, place).text,
               name_object(target).text, name_fate(target.fate));
    } else if (v->holder) {
        const tn_type *type = shape_of(&v->heap->types, header_of(v->holder))->type;
        reject(v, "%s of the %.64s at %p holds %p, %s",
               name_field(type, place - reference_to(v->holder)).text, type->name,
               (void *)reference_to(v->holder), (void *)value, problem);
    } else {
        reject(v, "the root slot at %p holds %p, %s", (void *)place, (void *)value, problem);
    }
}

static void check_slot(void *context, slot *place) {
    verification *v = context;
    if (v->ok && v->shadow)
        v->ok = slips_check_slot(v->shadow, place, v->problem, sizeof v->problem);
    uintptr_t value = load_relaxed(place);
    const char *problem = v->ok ? problem_with(v, (uintptr_t)place, value) : NULL;
    if (problem)
        reject_slot(v, (uintptr_t)place, value, problem);
}

static void check_root(void *context, slot *place) {
    verification *v = context;
    check_slot(v, place);
    uintptr_t value = load_relaxed(place);
    if (v->ok && heap_holds(v->heap, value) && flags_at(v->heap, value) & REGION_YOUNG &&
        !roots_remember(v->verifier->roots, place))
        reject_slot(v, (uintptr_t)place, value, "which is not remembered" BARRIER_HINT);
}

static bool is_in_its_lists(const guard *g) {
    const tn_guardian *guardian = (tn_guardian *)slot_value(&g->guardian);
    if (!guardian)
        return !slot_value(&g->object);
    const guard *previous = (guard *)slot_value(&g->previous), *next = (guard *)slot_value(&g->next);
    bool among_saved = slot_value(&g->next_saved) || slot_value(&guardian->saved) == (uintptr_t)g;
    return slot_value(&g->object) && (g->saved || !among_saved) &&
           slot_value(previous ? (const void *)&previous->next : &guardian->guards) == (uintptr_t)g &&
           (!next || slot_value(&next->previous) == (uintptr_t)g);
}

/* Once its slots are known to be sound. Addresses can be compared only while nothing is being moved. */
static void check_own_object(verification *v, const shape *s, uintptr_t reference) {
    const ephemeron *e = (ephemeron *)reference;
    if (s->kind == SHAPE_EPHEMERON && !slot_value(&e->key) && slot_value(&e->value))
        reject(v, "the ephemeron at %p has lost its key, but not its value", (void *)reference);
    if (s->kind == SHAPE_GUARD && !v->verifier->world->barriers.forwarding &&
        !is_in_its_lists((guard *)reference))
        reject(v, "the guard at %p is out of place in its guardian's lists", (void *)reference);
}

static void check_slots_of(void *context, uintptr_t object, uint64_t header) {
    verification *v = context;
    v->holder = object;
    const shape *s = shape_of(&v->heap->types, header);
    visit_slots(s, object, header, check_slot, v);
    if (v->ok)
        check_own_object(v, s, reference_to(object));
}

static void check_fibers(verification *v, const fiber_table *table) {
    size_t unlisted = 0;
    FOR_EACH_FIBER (f, table) {
        bool parked = load_relaxed(&f->ran) == FIBER_PARKED;
        unlisted += !parked;
        if (parked && f->thread)
            reject(v, "the fiber %p has run, and the next cycle would not read its stack", (void *)f);
        for (const uintptr_t *object = f->pins.objects; object && object < f->pins.objects + f->pins.count;
             object++)
            if (!pins_cover(v->heap, reference_to(*object)) ||
                object_held_by(v->heap, reference_to(*object), REGION_YOUNG | REGION_OLD, /*cache=*/NULL) !=
                    *object)
                reject(v, "the fiber %p holds the object at %p, which is not pinned or not alive", (void *)f,
                       (void *)reference_to(*object));
    }
    for (const tn_fiber *f = load_relaxed(&table->listed); f; f = f->next)
        unlisted -= !f->removed;
    if (unlisted)
        reject(v, "the list of fibers that have run is wrong");
}

static verification check_heap(const verifier *verifier) {
    heap *h = verifier->heap;
    bool was_stopped = verifier->world->stopped;
    if (!was_stopped)
        world_stop(verifier->world);
    world_retire_buffers(verifier->world, verifier->world->barriers);

    verification v = {.heap = h,
                      .verifier = verifier,
                      .shadow = verifier->settings->verify ? verifier->shadow : NULL,
                      .ok = true};
    check_regions(&v);
    if (v.ok)
        check_fibers(&v, verifier->fibers);
    roots_visit(verifier->roots, check_root, &v);
    FOR_EACH_REGION (r, h)
        if (v.ok && region_flags(h, r) && !(region_flags(h, r) & REGION_IN_SET))
            region_visit_objects(h, r, check_slots_of, &v);

    if (!was_stopped)
        world_resume(verifier->world, /*counted=*/false);
    return v;
}

bool verify_heap(const verifier *verifier, tn_error *error) {
    verification v = check_heap(verifier);
    return v.ok || fail(error, TN_ERROR_CORRUPT, "%s", v.problem);
}

void verify_around_phase(const verifier *verifier, const char *when) {
    if (!verifier->settings->verify)
        return;
    verification v = check_heap(verifier);
    if (!v.ok)
        misuse("verify", "%s: %s", when, v.problem);
}
