/* Checks the heap's invariants with the world stopped. On the collector's thread. */
#pragma once

#include "state/state.h"

bool verify_heap(tn_heap *c, tn_error *error);

/* With verify=on: aborts, naming the first broken invariant and the moment. */
void verify_around_phase(tn_heap *c, const char *when);
