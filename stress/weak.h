/* Weak references and reclaim callbacks on the cells of the graph. */
#pragma once

#include "stress/cell.h"

/* Checks the holder's weak reference. Returns its target if the model says that is reachable. */
handle weak_follow(worker *w, handle holder);
