/* Random calls on a shared collection, whose history is then checked. The heap must be open. */
#pragma once

#include "histories.h"

#include <tenure/collections.h>

/* Runs `body` CALLERS times at once, with each caller's number. */
typedef void runner(void (*body)(tn_thread *t, size_t caller));

/* The map fills and empties several times over. */
void check_shared_map(runner *run, int keys, size_t calls_each, unsigned seed);
void check_shared_queue(runner *run, size_t calls_each, unsigned seed);
