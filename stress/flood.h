/* Running out of memory on purpose. */
#pragma once

#include "stress/worker.h"

void flood_declare(void);

/* If the odds of --faults say so, fills the heap until allocation returns NULL, calls `while_full`, and
 * drains the heap again. One thread at a time. */
void consider_flood(worker *w, void (*while_full)(worker *, void *), void *argument);
