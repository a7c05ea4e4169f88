/* Reading the weak references of cells. */
#pragma once

#include "stress/cell.h"

enum { LIMBO_SLOTS = 4 };

/* Cells that the model had given up when a weak reference brought them back. They must stay whole. */
extern cell_slot limbo[LIMBO_SLOTS];

void follow_declare(void); /* its tallies */

/* Checks the holder's weak reference. Returns its target if the model says that is reachable. */
handle weak_follow(worker *w, handle holder);
