/* The heap, and how the server steers it while it runs. */
#pragma once

#include <tenure.h>

enum { LEAST_MEGABYTES = 2, MOST_MEGABYTES = 1 << 18 };

/* Makes the heap, attaches the caller, and opens the store with this much for items. It exits if it cannot.
 */
tn_heap *memory_open(unsigned megabytes, unsigned threads);

/* Gives items this much from now on. False, with no change to the limit, if the heap cannot follow. */
bool memory_set_limit(tn_thread *t, unsigned megabytes);

/* Opens the log that TENURE_OPTIONS names again, for when it has been rotated. */
void memory_reopen_log(void);
