/* The rows of an advice file: names for the long-lived populations that survive edits to the program. */
#pragma once

#include "tools/advise/classify.h"

typedef struct advice_row {
    site_name name;   /* an empty part matches anything */
    const char *line; /* the place of its largest population */
    lifetime verdict;
    uint64_t bytes;
} advice_row;

typedef struct advice_rows {
    advice_row *rows; /* in the order of their largest populations */
    site_table names; /* one for each row */
    bool has_contexts;
} advice_rows;

/* A population that no row could tell from a short-lived one gets none, and its verdict becomes short. */
advice_rows advice_rows_for(const site_table *sites, site_tally *tallies);
void advice_rows_free(advice_rows *made);
