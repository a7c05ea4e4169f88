#include "tools/trace/site_table.h"

#include "tools/command.h"

#include <stdlib.h>
#include <string.h>

enum { FIRST_SLOT_COUNT = 64 };

/* FNV-1a. */
static uint64_t hash_text(uint64_t hash, const char *text) {
    for (; *text; text++)
        hash = (hash ^ (unsigned char)*text) * UINT64_C(0x100000001b3);
    return hash;
}

/* The site's slot, or the empty one where it belongs. */
static uint32_t *slot_for(const site_table *sites, const char *place, const char *type) {
    uint64_t hash = hash_text(hash_text(UINT64_C(0xcbf29ce484222325), place), type);
    for (hash ^= hash >> 32;; hash++) {
        uint32_t *slot = &sites->slots[hash & (sites->slot_count - 1)];
        if (!*slot)
            return slot;
        const site_name *name = &sites->names[*slot - 1];
        if (strcmp(name->place, place) == 0 && strcmp(name->type, type) == 0)
            return slot;
    }
}

static void double_slots(site_table *sites) {
    free(sites->slots);
    sites->slot_count = sites->slot_count ? 2 * sites->slot_count : FIRST_SLOT_COUNT;
    sites->slots = must_allocate(sites->slot_count, sizeof *sites->slots);
    for (uint32_t site = 0; site < sites->count; site++)
        *slot_for(sites, sites->names[site].place, sites->names[site].type) = site + 1;
}

static char *copy_text(const char *text) {
    size_t size = strlen(text) + 1;
    return memcpy(must_allocate(size, 1), text, size);
}

uint32_t site_table_add(site_table *sites, const char *place, const char *type) {
    if (sites->count >= sites->slot_count / 2)
        double_slots(sites);
    uint32_t *slot = slot_for(sites, place, type);
    if (!*slot) {
        sites->names = must_grow(sites->names, sites->count, sizeof *sites->names);
        sites->names[sites->count] = (site_name){copy_text(place), copy_text(type)};
        *slot = ++sites->count;
    }
    return *slot - 1;
}

uint32_t site_table_find(const site_table *sites, const char *place, const char *type) {
    uint32_t slot = sites->count ? *slot_for(sites, place, type) : 0;
    return slot ? slot - 1 : NO_SITE;
}

void site_table_free(site_table *sites) {
    for (uint32_t site = 0; site < sites->count; site++) {
        free(sites->names[site].place);
        free(sites->names[site].type);
    }
    free(sites->names);
    free(sites->slots);
    *sites = (site_table){0};
}
