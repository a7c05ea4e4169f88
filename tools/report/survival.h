/* A log's survival records, gathered by site. */
#pragma once

#include "tools/report/site_history.h"
#include "tools/trace/site_table.h"

typedef struct logged_site {
    site_name name;
    double share, saved_ns; /* as its latest record gives them */
    char *stack;
    site_history history;
} logged_site;

/* All zero is an empty table. */
typedef struct survival_table {
    logged_site *rows;
    size_t count;
    double saved_ns;  /* by all rows */
    site_table names; /* numbers the rows, until they are sorted */
} survival_table;

void survival_table_add(survival_table *table, double time_ns, const survival_event *event);
void survival_table_finish(survival_table *table); /* sorts the rows, largest first; add nothing afterwards */
void survival_table_free(survival_table *table);
