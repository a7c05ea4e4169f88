/* Words elsewhere that count as a part of a thread's stack. Adding and removing a range take constant time.
 */
#pragma once

#include "base/address_map.h"

typedef struct locals {
    const void *base;
    void *const *top;
    struct locals *next, **link; /* in the set's list; `link` is what points at this one */
    struct locals *earlier;      /* with the same base */
} locals;

/* All zero is empty. */
typedef struct locals_set {
    locals *first;
    address_map latest; /* by base */
} locals_set;

bool locals_add(locals_set *set, meta_arena *arena, const void *base, void *const *top); /* or no memory */
bool locals_remove(locals_set *set, meta_arena *arena, const void *base); /* false if there are none there */
void locals_clear(locals_set *set, meta_arena *arena);
