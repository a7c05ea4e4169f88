/* Checks the heap's invariants with the world stopped. On the collector's thread. */
#pragma once

#include "base/options/options.h"
#include "heap/shadow.h"
#include "threads/fibers.h"
#include "threads/roots.h"

/* Constant. */
typedef struct verifier {
    const options *settings;
    heap *heap;
    world *world;
    root_table *roots;
    const fiber_table *fibers;
    shadow *shadow;
} verifier;

bool verify_heap(const verifier *verifier, tn_error *error);

/* With verify=on: aborts, naming the first broken invariant and the moment. */
void verify_around_phase(const verifier *verifier, const char *when);
