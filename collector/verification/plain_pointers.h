/* With verify=on: finds plain pointers to objects that have died or moved, in data fields, globals and malloc
 * memory. Such a word may be a number, or never be used again, so finding one is no reason to abort. */
#pragma once

#include "collector/verification/naming.h"
#include "state/state.h"

/* On the collector's thread, before the objects just buried are poisoned. */
void plain_pointers_warn(tn_heap *c);

typedef struct blame {
    phrase place;
    const char *cure;
} blame;

/* For a program that has used one: where it kept the pointer to this former object. */
blame plain_pointers_blame(const tn_thread *t, uintptr_t object);
