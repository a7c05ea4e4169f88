/* The process's heaps, as a fork needs to know them. */
#pragma once

#include "state/state.h"

bool fork_enrol(tn_heap *c);    /* once it is complete */
void fork_withdraw(tn_heap *c); /* waits for a fork that is copying it */
