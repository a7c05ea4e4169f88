/* A process may hold several copies of the library, one in each module that linked the static one. They share
 * no symbol, so each marks its record with an ELF note, by which the others find it. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

/* Other releases read this, so a change to it needs a new type of note. */
typedef struct library_copy {
    /* Its threads write these: each counts itself in once it runs, and out before it ends. */
    _Atomic unsigned long threads_started, threads_ended;
    atomic_bool exit_claimed; /* in the first copy, by the watcher that will end the process */
} library_copy;

extern library_copy this_copy __asm__("tenure_this_copy") __attribute__((visibility("hidden")));

/* Visits each copy in the order of loading, under the loader's lock, until `visit` returns false. */
typedef bool copy_visitor(void *context, library_copy *copy);
void copies_visit(copy_visitor *visit, void *context);
