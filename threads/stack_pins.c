#include "threads/stack_pins.h"

#include <stdlib.h>
#include <string.h>

/* The stack points at nothing newer than the snapshot. So a word that leads into newer eden, which may be in
 * use and cannot be walked, is stale. */
static uintptr_t object_at_snapshot(holdings *found, uintptr_t word) {
    unsigned flags = region_flags(found->heap, region_held_by(found->heap, word));
    if (state_in(flags) == STATE_EDEN && !(flags & REGION_TRACED))
        return 0;
    return object_held_by(found->heap, word, flags, &found->starts);
}

void holdings_add_word(void *context, uintptr_t word) {
    holdings *found = context;
    uintptr_t object = object_at_snapshot(found, word);
    if (!object || (found->count && found->objects[found->count - 1] == object))
        return;
    found->visit(found->context, reference_to(object));
    uintptr_t *objects =
        meta_grow(found->pins->arena, found->objects, &found->capacity, found->count + 1, sizeof *objects);
    found->incomplete |= !objects;
    if (objects) {
        found->objects = objects;
        objects[found->count++] = object;
    }
}

void holdings_destroy(holdings *found) {
    meta_free(found->pins->arena, found->objects, found->capacity * sizeof *found->objects);
}

static void complement(uintptr_t *words, size_t count) {
    for (size_t i = 0; i < count; i++)
        words[i] = ~words[i];
}

static size_t sort_and_drop_repeats(uintptr_t *objects, size_t count) {
    if (count < 2)
        return count;
    complement(objects, count); /* qsort leaves copies in malloc's memory, where verify=on looks */
    qsort(objects, count, sizeof *objects, ascending);
    complement(objects, count);
    size_t kept = 1;
    for (size_t i = 1; i < count; i++)
        if (objects[i] != objects[kept - 1])
            objects[kept++] = objects[i];
    return kept;
}

void stack_pins_visit(const stack_pins *held, word_visitor *visit, void *context) {
    for (size_t i = 0; i < held->count; i++)
        visit(context, reference_to(held->objects[i]));
}

void stack_pins_drop(stack_pins *held, pin_table *pins, const heap *h) {
    for (size_t i = 0; i < held->count; i++)
        pins_remove(pins, h, reference_to(held->objects[i]));
    meta_free(pins->arena, held->objects, held->count * sizeof *held->objects);
    *held = (stack_pins){0};
}

/* Returns how many it pinned before memory ran out. */
static size_t pin_all(const holdings *found, size_t count) {
    size_t done = 0;
    while (done < count && pins_add(found->pins, found->heap, reference_to(found->objects[done])))
        done++;
    return done;
}

bool stack_pins_replace(stack_pins *held, holdings *found) {
    size_t count = sort_and_drop_repeats(found->objects, found->count), size = count * sizeof *held->objects;
    bool complete = !found->incomplete;
    found->count = found->incomplete = 0;
    if (count == held->count && (!count || !memcmp(found->objects, held->objects, size)))
        return complete;
    stack_pins_drop(held, found->pins, found->heap);
    size_t done = pin_all(found, count);
    uintptr_t *objects = done && done == count ? meta_alloc(found->pins->arena, size) : NULL;
    if (objects) {
        *held = (stack_pins){memcpy(objects, found->objects, size), count};
        return complete;
    }
    while (done--)
        pins_remove(found->pins, found->heap, reference_to(found->objects[done]));
    return complete && !count;
}
