/* Counts events by name: the sites, the late threads, the warnings. */
#pragma once

#include <jansson.h>
#include <stdint.h>

enum { TALLY_KINDS = 4 };

typedef struct tally_row {
    char *name, *detail;
    uint64_t count;
    uint64_t of_kind[TALLY_KINDS];
    unsigned latest_kind;
    double latest_ns, worst, sum;
} tally_row;

typedef struct tally {
    tally_row *rows;
    size_t length;
    uint64_t total;
    json_t *index; /* from a name and its detail to their row */
} tally;

/* Counts one event and returns its row. */
tally_row *tally_add(tally *events, const char *name, const char *detail);
void tally_finish(tally *events); /* sorts the rows, commonest first; nothing may be added afterwards */
void tally_free(tally *events);
