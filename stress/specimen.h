/* Specimens: objects whose traits, contents, size, birth, reference and hold are drawn independently of each
 * other. Those of a batch are born side by side, so that each kind has every other for a neighbour. */
#pragma once

#include "stress/keeper.h"
#include "stress/pairs.h"
#include "stress/tickets.h"

enum { MOST_SPECIMENS = KEEPER_PLACES };

typedef TN_REF(void) any_slot;

/* The model of one. Only `pinned` and the two roots point into the heap. */
typedef struct specimen {
    bool present;
    draw drawn;
    size_t length;
    uint64_t label, hash;
    uint64_t cargo;    /* the label of the parcel that its slots lead to, or 0 while they are empty */
    uintptr_t born_at; /* inverted, so that a copy on a stack holds nothing */
    size_t offset;     /* of an interior pointer or an added local */
    uint64_t born_in;  /* cycles.young, for a large one */
    pthread_t maker;
    ticket callback;
    void *pinned;
    any_slot root, target_root; /* roots only while they are used; the second keeps a weak target */
} specimen;

/* One thread at a time uses it. */
typedef struct batch {
    size_t count;
    size_t room; /* the bytes left for specimens that are much larger than a card */
    keeper *keeper;
    any_slot tray; /* a root, for the array whose slots hold specimens */

    /* The holds of the thread that stocks it. Each has `count` words. */
    void *volatile *locals;
    void **added_locals, **added_top;

    specimen specimens[];
} batch;

void specimens_declare(void);
void specimens_define_types(worker *w);

/* `locals` is in the caller's frame, and all NULL. Returns NULL if the library refuses. */
batch *batch_new(worker *w, size_t count, size_t room, void *volatile *locals);
void batch_stock(worker *w, batch *b); /* fills each place that is vacant */
void batch_check(worker *w, batch *b);

/* Drops what only this thread can hold, and big specimens beyond `room`. Then any thread may use the batch,
 * though not stock it. */
void batch_part_from_thread(worker *w, batch *b, size_t room);
void batch_free(worker *w, batch *b);

/* These ignore a vacant place. */
void specimen_check(worker *w, batch *b, specimen *s); /* and perhaps hashes it, or stores into it */
void specimen_drop(worker *w, batch *b, specimen *s);
