/* Copying objects out of the collection set, by threads and workers at once. */
#pragma once

#include "evacuation/set.h"

/* A region joins the set with copying forbidden. Until it is allowed, any word in it may be held. */
void copying_forbid(region *r);
void copying_allow(region *r);
void hold_in_place(const heap *h, uintptr_t address);

/* Where an object of the set lives from now on: its copy, made now if need be, or where it is. */
uintptr_t copy_object(const evacuation *e, copier *c, uintptr_t object);
void copy_region(const evacuation *e, copier *c, region *r);

/* The same answer, for when copying is over. */
static inline uintptr_t copy_if_made(uintptr_t object) {
    uint64_t header = header_of(object);
    return header_is_forwarded(header) ? header_copy(header) : object;
}

/* For when copying is over: false if every object has left. */
bool something_stayed_in(const region *r);

/* An object that is held is often one that every thread keeps loading, so this takes no lock and writes
 * nothing. */
static inline bool is_known_to_stay(const heap *h, uintptr_t object) {
    return load_relaxed(&region_at(h, object)->holding) && bitmap_test(h->marks, object) &&
           !header_is_forwarded(header_of(object));
}
