/* With verify=on: finds plain pointers to objects that have died or moved, in data fields, globals and malloc
 * memory. Such a word may be a number, or never be used again, so finding one is no reason to abort.
 *
 * What a correct program leaves behind gets no warning: a word in a freed block, one among a string's or a
 * buffer's bytes, and one that points where a pinned or immovable object has been.
 *
 * An object may also point at one that a local holds, and be dropped first. It then seems alive until a
 * marking of the whole heap. So a data field is only a suspect at first, which brings on such a marking. What
 * survives that was reachable when its target had already gone. */
#pragma once

#include "collector/verification/naming.h"
#include "collector/verification/warnings.h"
#include "threads/safepoint.h"

typedef struct plain_pointers {
    shadow *shadow;
    world *world;
    warnings *warnings;

    /* The collector's thread alone uses these. */
    int64_t debt;     /* the bytes searched, less those earned */
    uint64_t births;  /* the allocations that have been counted in that */
    bool has_suspect; /* the next cycle should be global */
} plain_pointers;

/* Both on the collector's thread; the second before the objects just buried are poisoned. `traced_all` says
 * that they are the dead of both generations, by one snapshot. */
void plain_pointers_begin_cycle(plain_pointers *finder, bool requested);
void plain_pointers_warn(plain_pointers *finder, bool traced_all);

typedef struct stale_holder {
    phrase place;
    const char *cure;
} stale_holder;

/* For a program that has used one: where it kept the pointer to this former object. */
stale_holder plain_pointers_blame(shadow *s, const tn_thread *t, uintptr_t object);
