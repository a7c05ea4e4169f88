/* A chain that is held by nothing but one plain pointer, to somewhere inside its first parcel. */
#pragma once

#include "stress/parcel.h"
#include "stress/tickets.h"

/* What is known of it, none of which points into the heap. */
typedef struct keepsake {
    uint64_t label;
    size_t offset;
    ticket callback; /* a dead object's bytes may stay as they were for a long time, so this shows its
                     death */
} keepsake;

/* Returns that pointer, or NULL if the heap refuses. The parcel has up to `longest` words. A ticket takes the
 * chain out of any scope, so only some have one. */
char *keepsake_new(worker *w, keepsake *k, size_t longest, bool with_callback);

/* These two ignore NULL. After the second, the chain may die. */
void keepsake_check(worker *w, const keepsake *k, char *inside);
void keepsake_give_up(worker *w, const keepsake *k, char *inside);
