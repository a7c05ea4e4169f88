/* Checks of the objects that the public calls are given. Each also checks the thread. */
#pragma once

#include "base/error.h"
#include "collector/collector.h"

/* thread_check, except that it returns false in a child that a fork has stranded. The calls that touch no
 * object do nothing there, since they often lie on the way to its exec or exit. */
ALWAYS_INLINE bool takes_part(const tn_thread *t, const char *call) {
    if (RARELY(t->runner != thread_identity()) && !t->world->stranded)
        thread_misused(t, call);
    return t->runner;
}

/* A pointer to, into or one past an object. */
static inline uintptr_t checked_object(const tn_thread *t, const void *pointer, const char *call) {
    thread_check(t, call);
    uintptr_t word = (uintptr_t)pointer;
    if (RARELY(word_held_by(word) - t->heap->base >= t->heap->span || !flags_at(t->heap, word_held_by(word))))
        misuse(call, "%p is not an object of this heap", pointer);
    return word;
}

/* What a slot may hold, NULL included. */
static inline void check_value(const tn_thread *t, const void *value, const char *call) {
    thread_check(t, call);
    if (!refers_to_nothing((uintptr_t)value) &&
        !is_foreign(&t->collector->settings, t->heap, (uintptr_t)value))
        checked_object(t, value, call);
}

static inline void check_length(const tn_type *type, size_t length, const char *call) {
    if (RARELY(length && !type->shape.element_size))
        misuse(call,
               "the length is %zu, but the type %s has no elements: list its flexible array member in "
               "TN_LAYOUT or TN_SLOTS, or set element_size",
               length, type->name);
}

/* The header of the object that starts at `pointer`. Only verify=on catches every pointer to elsewhere. */
static inline uint64_t checked_header(const tn_thread *t, const void *pointer, const char *call) {
    const heap *h = t->heap;
    uintptr_t reference = checked_object(t, pointer, call);
    uint64_t header = reference % WORD ? 0 : header_of(object_of(reference));
    if (RARELY(header_is_forwarded(header) || header_type(header) == TYPE_FILLER ||
               header_type(header) >= types_count(&h->types) ||
               (h->poisons && !shadow_is_object(&t->collector->evacuation.shadow, object_of(reference)))))
        misuse(call, "%p is not the start of a live object", pointer);
    return header;
}
