/* The check function of the whole heap. It aborts with the name of a broken invariant. */
#pragma once

#include "heap/heap.h"

/* For the collector's thread, between its jobs: checks each region in use, the heap's counts and
 * its pools. Threads may be running. */
void check_heap(heap *h);
