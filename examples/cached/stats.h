/* The server's counters, and the replies to `stats`. */
#pragma once

#include "counters.h"
#include "text.h"

#include <tenure.h>
#include <time.h>

/* Clients choose features by the first number, and libmemcached refuses a version that begins with 0. */
#define SERVER_VERSION "1.5.3-tenure-" TN_VERSION

typedef struct settings {
    const char *address;
    unsigned port, http_port, threads, megabytes;
    uint64_t max_connections;
} settings;

void stats_open(tn_heap *heap, const settings *in_force);
time_t stats_start_time(void);

/* `topic` is the word after `stats`, and may be empty. Returns the reply's last line. */
const char *stats_answer(tn_thread *t, text topic, output *out);
