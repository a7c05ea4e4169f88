/* Numbers each distinct allocation site, from 0. */
#pragma once

#include <stdint.h>

#define NO_SITE UINT32_MAX

typedef struct site_name {
    const char *place, *type, *context; /* any may be empty */
} site_name;

/* All zero is an empty table. */
typedef struct site_table {
    site_name *names;
    uint32_t count;
    struct site_entry *index; /* a uthash table, which owns the names' text */
} site_table;

uint32_t site_table_add(site_table *sites, site_name name);
uint32_t site_table_find(const site_table *sites, site_name name); /* or NO_SITE */
void site_table_free(site_table *sites);
