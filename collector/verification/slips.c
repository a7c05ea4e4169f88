#include "collector/verification/slips.h"

#include "base/error.h"
#include "base/output.h"
#include "collector/verification/plain_pointers.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define POISON_WORD (POISON * UINT64_C(0x0101010101010101))

uint64_t slips_note_new(const slips *slips, tn_thread *t, uintptr_t object, const char *literal,
                        unsigned bucket) {
    uint64_t header = header_of(object);
    const site *from = site_find(shape_of(&t->heap->types, header)->type, literal, bucket);
    return shadow_add(slips->shadow, object, from);
}

bool slips_check_slot(shadow *s, const slot *place, char *problem, size_t capacity) {
    if (shadow_agrees(s, place, atomic_load_explicit(place, memory_order_acquire)))
        return true;
    snprintf(problem, capacity,
             "%s was written without tn_store, as by a struct assignment or memcpy; "
             "copy each slot with tn_store or tn_copy_refs",
             name_place(s, (uintptr_t)place).text);
    return false;
}

static void require_barrier(shadow *s, const slot *place, const char *call) {
    char problem[MOST_MISUSE];
    if (!slips_check_slot(s, place, problem, sizeof problem))
        misuse(call, "%s", problem);
}

static void check_field(void *context, slot *place) {
    require_barrier(context, place, "verify");
}

void slips_check_object(void *context, uintptr_t object, uint64_t header) {
    const shadow *s = context;
    visit_slots(shape_of(&s->heap->types, header), object, header, check_field, context);
}

/* A forwarded object is buried only once all the others have been copied too. */
static occupant occupant_now(const shadow *s, uintptr_t address) {
    occupant found = shadow_occupant(s, address);
    if (found.fate == FATE_ALIVE && flags_at(s->heap, address) & REGION_IN_SET &&
        header_is_forwarded(header_of(found.object)))
        found.fate = FATE_MOVED;
    return found;
}

__attribute__((cold)) _Noreturn static void
report_stale(const slips *slips, const tn_thread *t, const char *call, const char *what, occupant former) {
    stale_holder kept = plain_pointers_blame(slips->shadow, t, former.object);
    misuse(call, "%s %s, which %s; a plain pointer to it was kept in %s; %s", what, name_object(former).text,
           name_fate(former.fate), kept.place.text, kept.cure);
}

__attribute__((cold)) _Noreturn static void report_place(const slips *slips, const tn_thread *t,
                                                         const char *call, uintptr_t place) {
    const shadow *s = slips->shadow;
    occupant holder = occupant_now(s, place);
    if (holder.fate != FATE_ALIVE)
        report_stale(slips, t, call, "the slot is in", holder);
    if (place - holder.object < HEADER_SIZE)
        misuse(call, "the slot is just outside %s; check the index against tn_length",
               name_object(shadow_occupant(s, greater(place - WORD, s->heap->base))).text);
    misuse(call,
           "%s is not a slot of its type; add it to TN_LAYOUT or TN_SLOTS, or to the layout's refs or "
           "element_refs",
           name_place(s, place).text);
}

static void check_place(const slips *slips, const tn_thread *t, const char *call, uintptr_t place) {
    const shadow *s = slips->shadow;
    if (shadow_covers(s, place) && !shadow_is_slot(s, place))
        report_place(slips, t, call, place);
}

static bool is_object(occupant found, uintptr_t value) {
    return found.fate == FATE_ALIVE && found.object == object_of(value);
}

bool slips_is_object(const slips *slips, uintptr_t value) {
    return heap_holds(slips->shadow->heap, value) && shadow_is_object(slips->shadow, object_of(value));
}

/* Another thread may be between a store and its note, so only a thread that is alone can be sure. Otherwise
 * the verifier finds the slot. */
__attribute__((cold, noinline)) static void doubt_slot(const slips *slips, tn_thread *t, const slot *place) {
    pthread_mutex_lock(&t->world->lock);
    if (world_has_only(t->world, t))
        require_barrier(slips->shadow, place, "tn_load");
    pthread_mutex_unlock(&t->world->lock);
}

__attribute__((cold)) _Noreturn static void report_loaded(shadow *s, const slot *place, uintptr_t value) {
    occupant target = shadow_occupant(s, word_held_by(value));
    bool in_heap = shadow_covers(s, (uintptr_t)place);
    if (in_heap || target.fate == FATE_ALIVE)
        require_barrier(s, place, "tn_load");
    misuse("tn_load", "%s refers to %s, which %s; %s", name_place(s, (uintptr_t)place).text,
           name_object(target).text, name_fate(target.fate),
           in_heap ? LOST_OBJECT_CURE : "give that slot to tn_root_add, and write it only with tn_store");
}

void slips_check_load(const slips *slips, tn_thread *t, const slot *place, uintptr_t value) {
    shadow *s = slips->shadow;
    check_place(slips, t, "tn_load", (uintptr_t)place);
    if (heap_holds(t->heap, value) && !(flags_at(t->heap, value) & REGION_IN_SET) &&
        !is_object(shadow_occupant(s, word_held_by(value)), value))
        report_loaded(s, place, value);
    if (shadow_covers(s, (uintptr_t)place) && !shadow_agrees(s, place, value))
        doubt_slot(slips, t, place);
}

static phrase name_interior(occupant target, uintptr_t value) {
    return phrase_of("a pointer to offset %td of %s", (ptrdiff_t)(value - reference_to(target.object)),
                     name_object(target).text);
}

#define INTERIOR_CURE "store the object's start, and keep the offset beside it"

__attribute__((cold)) _Noreturn static void report_stored(const slips *slips, const tn_thread *t, slot *place,
                                                          uintptr_t value) {
    const shadow *s = slips->shadow;
    store_relaxed(place, 0); /* before the collector can follow it */
    phrase where = name_place(s, (uintptr_t)place);
    if (value == POISON_WORD)
        misuse("tn_store",
               "%s was given poison, read from an object that has died or moved; keep that object in a "
               "TN_REF slot, or tn_pin it",
               where.text);
    occupant target = occupant_now(s, word_held_by(value));
    if (target.fate != FATE_ALIVE)
        report_stale(slips, t, "tn_store", "the value is", target);
    misuse("tn_store", "%s was given %s, an interior pointer; " INTERIOR_CURE, where.text,
           name_interior(target, value).text);
}

/* An immediate may be any odd number, so this is no more than a likeness. */
__attribute__((noinline)) static void warn_if_interior(const slips *slips, const slot *place,
                                                       uintptr_t value) {
    occupant target = shadow_occupant(slips->shadow, value);
    if (target.fate != FATE_ALIVE || !warning_is_first(slips->warnings, (uintptr_t)target.site + 1))
        return;
    int caller_errno = errno;
    log_to_stderr("warning: %s was given %s; it is odd, so it counts as an immediate and will go stale; if "
                  "it is an interior or a tagged pointer, " INTERIOR_CURE,
                  name_place(slips->shadow, (uintptr_t)place).text, name_interior(target, value).text);
    errno = caller_errno;
}

/* The object, alive or not, whose address a word has in its low 48 or 47 bits, or above its low 16, as the
 * usual ways of boxing put it. Its three low bits may be a tag as well. */
static occupant boxed_in(const shadow *s, uintptr_t value) {
    const uintptr_t addresses[] = {value << 16 >> 16, value << 17 >> 17, value >> 16};
    for (size_t i = 0; i < sizeof addresses / sizeof *addresses; i++) {
        uintptr_t object = align_down(addresses[i], WORD) - HEADER_SIZE;
        occupant found = shadow_covers(s, object) ? shadow_occupant(s, object) : (occupant){0};
        if (found.fate && found.object == object)
            return found;
    }
    return (occupant){0};
}

#define BOXED_CURE "store the pointer as it is, and box only the other values"

/* Where the slot may hold such a word, it may be a number that only looks like this. */
__attribute__((noinline)) static void check_unboxed(const slips *slips, const slot *place, uintptr_t value) {
    occupant target = boxed_in(slips->shadow, value);
    if (!target.fate)
        return;
    if (!(value & 1) && !slips->settings->foreign)
        misuse("tn_store", "%s was given %#" PRIxPTR ", a boxed pointer to %s; " BOXED_CURE,
               name_place(slips->shadow, (uintptr_t)place).text, value, name_object(target).text);
    if (!slips->settings->continuous || !warning_is_first(slips->warnings, (uintptr_t)target.site + 2))
        return;
    int caller_errno = errno;
    log_to_stderr("warning: %s was given %#" PRIxPTR ", which looks like a boxed pointer to %s; it counts "
                  "as a number and will go stale; if it is a pointer, " BOXED_CURE,
                  name_place(slips->shadow, (uintptr_t)place).text, value, name_object(target).text);
    errno = caller_errno;
}

void slips_check_store(const slips *slips, tn_thread *t, slot *place, uintptr_t value) {
    shadow *s = slips->shadow;
    check_place(slips, t, "tn_store", (uintptr_t)place);
    bool is_poison =
        value == POISON_WORD && !is_foreign(slips->settings, t->heap, value); /* or it may be a double */
    if (is_poison || (heap_holds(t->heap, value) && !is_object(occupant_now(s, word_held_by(value)), value)))
        report_stored(slips, t, place, value);
    if (value & 1 && shadow_covers(s, value) && slips->settings->continuous)
        warn_if_interior(slips, place, value);
    if (!shadow_covers(s, value))
        check_unboxed(slips, place, value);
    shadow_note_store(s, place);
}
