/* With verify=on: finds plain pointers to objects that have died or moved, in data fields, globals and malloc
 * memory. Such a word may be a number, or never be used again, so finding one is no reason to abort. */
#pragma once

#include "collector/verification/naming.h"
#include "collector/verification/warnings.h"
#include "threads/safepoint.h"

typedef struct plain_pointers {
    shadow *shadow;
    world *world;
    warnings *warnings;

    size_t search_debt; /* in bytes; the collector's thread alone uses it */
} plain_pointers;

/* On the collector's thread, before the objects just buried are poisoned. */
void plain_pointers_warn(plain_pointers *finder);

typedef struct stale_holder {
    phrase place;
    const char *cure;
} stale_holder;

/* For a program that has used one: where it kept the pointer to this former object. */
stale_holder plain_pointers_blame(shadow *s, const tn_thread *t, uintptr_t object);
