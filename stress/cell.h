/* Cells: the objects of the shared graph. Each operation here changes the heap and the model together. */
#pragma once

#include "stress/annex.h"
#include "stress/model.h"

typedef struct cell cell;
typedef TN_REF(cell) cell_slot;

struct cell {
    uint64_t id, seal; /* the seal is a hash of the fields that never change */
    size_t length;
    annex_plan plan;
    uint64_t stamp;        /* rewritten in place under the node's lock; a lost copy would lose the write */
    _Atomic ticket ticket; /* published after its entry in the ring */
    TN_REF(void) annex;
    TN_REF(tn_weak) weak;
    cell_slot slots[];
};

void cells_define_type(worker *w);

/* A root cell looks like any other, but is in C memory and its slots are roots. */
handle root_cell_new(worker *w, size_t length);
void root_cell_free(worker *w, handle root);

/* Returns an empty handle if the heap refuses. */
handle cell_new(worker *w, unsigned rank, size_t length, annex_plan plan);

/* What can be checked with no model and no lock: the cell itself, or it and its annex. */
void cell_check_seal(const cell *c);
void cell_check_whole(worker *w, cell *c);

/* Checks the cell against its node, and writes a new stamp to both. */
void cell_touch(worker *w, handle h);

void cell_hash(worker *w, handle h); /* from then on, each touch checks it */

void handle_release(handle h);

handle cell_get(worker *w, handle holder, size_t index);
handle cell_take(worker *w, handle holder, size_t index);            /* leaves the slot empty */
void cell_put(worker *w, handle holder, size_t index, handle value); /* the slot takes over the handle */
void cell_copy(worker *w, handle to, size_t to_index, handle from, size_t from_index, size_t count);
