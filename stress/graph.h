/* The shared graph: cells that hang from a fixed set of root cells, kept near a target size. */
#pragma once

#include "stress/cell.h"

/* A cell, perhaps a root cell, found by a random walk. */
handle graph_find(worker *w);

/* Takes a cell out of its slot, often its only one. Returns an empty handle if the walk finds none. */
handle graph_take(worker *w);

/* Puts a cell in some slot, which takes over the handle. */
void graph_place(worker *w, handle moved);

void graph_empty_hand(worker *w);

/* Walks with no lock and no model, while other threads change the cells. NULL starts from a root cell. */
void graph_roam(worker *w, cell *from);

/* Compares everything that can be reached from `h` with the model, once, while no other mutator runs. */
void graph_audit(worker *w, handle h);
