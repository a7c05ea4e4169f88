#include "tools/report/survival.h"

#include "tools/command.h"

#include <stdlib.h>
#include <string.h>

void survival_table_add(survival_table *table, double time_ns, const survival_event *event) {
    uint32_t site = site_table_add(&table->names, (site_name){event->site, event->type, event->context});
    if (site == table->count) {
        table->rows = must_grow(table->rows, table->count++, sizeof *table->rows);
        table->rows[site] = (logged_site){.name = table->names.names[site]};
    }
    logged_site *row = &table->rows[site];
    row->share = event->share;
    table->saved_ns += (double)event->saved_ns - row->saved_ns;
    row->saved_ns = (double)event->saved_ns;
    free(row->stack);
    row->stack = must_format("%s", event->stack);
    site_history_note(&row->history, time_ns, event);
}

static int largest_first(const void *left, const void *right) {
    const logged_site *a = left, *b = right;
    int by_share = (a->share < b->share) - (a->share > b->share);
    return by_share ? by_share : strverscmp(a->name.place, b->name.place);
}

void survival_table_finish(survival_table *table) {
    if (table->count > 0)
        qsort(table->rows, table->count, sizeof *table->rows, largest_first);
}

void survival_table_free(survival_table *table) {
    for (size_t i = 0; i < table->count; i++)
        free(table->rows[i].stack);
    free(table->rows);
    site_table_free(&table->names);
}
