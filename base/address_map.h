/* A hash table from nonzero addresses to words. The caller does the locking. All zero is an empty map. */
#pragma once

#include "base/meta.h"

#include <stdint.h>

typedef struct address_entry {
    uintptr_t key; /* 0 in an unused entry */
    uintptr_t value;
} address_entry;

typedef struct address_map {
    address_entry *entries;
    size_t capacity, count;
} address_map;

static inline uint64_t address_hash(uintptr_t key) {
    uint64_t mixed = key * UINT64_C(0x9e3779b97f4a7c15);
    return mixed ^ mixed >> 32;
}

/* An entry stays valid until the map next changes. */
address_entry *address_map_find(const address_map *map, uintptr_t key);
address_entry *address_map_obtain(address_map *map, meta_arena *arena, uintptr_t key); /* new ones hold 0 */
void address_map_remove(address_map *map, meta_arena *arena, address_entry *entry);
void address_map_free(address_map *map, meta_arena *arena);
