/* The server's counters, and the reply to `stats`. */
#pragma once

#include "text.h"

#include <tenure.h>

/* Clients choose features by the first number, and libmemcached refuses a version that begins with 0. */
#define SERVER_VERSION "1.5.3-tenure-" TN_VERSION

enum { MAX_THREADS = 256 };

typedef enum { COUNT_OPENED, COUNT_CLOSED, COUNT_HITS, COUNT_MISSES, COUNT_SETS, COUNTERS } counter;

void stats_open(tn_heap *heap, unsigned threads);
void stats_count(counter which);
void stats_write(tn_thread *t, output *out);
