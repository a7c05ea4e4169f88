#include "tools/trace/site_table.h"

#include "tools/command.h"

#include <stdlib.h>
#include <string.h>

#define uthash_malloc(size) must_allocate(size, 1)
#include <uthash.h>

typedef struct site_entry {
    UT_hash_handle hh;
    uint32_t site;
    size_t key_size;
    char key[]; /* the place, the type and the context, each with its NUL */
} site_entry;

static site_entry *make_entry(site_name name) {
    size_t key_size = strlen(name.place) + strlen(name.type) + strlen(name.context) + 3;
    site_entry *entry = must_allocate(1, sizeof *entry + key_size);
    entry->key_size = key_size;
    stpcpy(stpcpy(stpcpy(entry->key, name.place) + 1, name.type) + 1, name.context);
    return entry;
}

uint32_t site_table_find(const site_table *sites, site_name name) {
    site_entry *wanted = make_entry(name), *found;
    HASH_FIND(hh, sites->index, wanted->key, wanted->key_size, found);
    free(wanted);
    return found ? found->site : NO_SITE;
}

uint32_t site_table_add(site_table *sites, site_name name) {
    uint32_t known = site_table_find(sites, name);
    if (known != NO_SITE)
        return known;
    site_entry *entry = make_entry(name);
    entry->site = sites->count;
    HASH_ADD_KEYPTR(hh, sites->index, entry->key, entry->key_size, entry);
    sites->names = must_grow(sites->names, sites->count, sizeof *sites->names);
    const char *type = entry->key + strlen(name.place) + 1;
    sites->names[sites->count] = (site_name){entry->key, type, type + strlen(type) + 1};
    return sites->count++;
}

void site_table_free(site_table *sites) {
    site_entry *entry = sites->index;
    HASH_CLEAR(hh, sites->index);
    for (site_entry *next; entry; entry = next) {
        next = entry->hh.next;
        free(entry);
    }
    free(sites->names);
    *sites = (site_table){0};
}
