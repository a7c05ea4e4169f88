#include "base/address_map.h"

enum { LEAST_CAPACITY = 16 };

/* Linear probing, at most half full: the entry for `key`, or the unused one where it would go. */
static address_entry *probe(const address_map *map, uintptr_t key) {
    size_t mask = map->capacity - 1, index = address_hash(key) & mask;
    while (map->entries[index].key && map->entries[index].key != key)
        index = (index + 1) & mask;
    return &map->entries[index];
}

static bool resize(address_map *map, meta_arena *arena, size_t capacity) {
    address_map resized = {meta_alloc(arena, capacity * sizeof(address_entry)), capacity, map->count};
    if (!resized.entries)
        return false;
    for (size_t i = 0; i < map->capacity; i++)
        if (map->entries[i].key)
            *probe(&resized, map->entries[i].key) = map->entries[i];
    address_map_free(map, arena);
    *map = resized;
    return true;
}

address_entry *address_map_find(const address_map *map, uintptr_t key) {
    address_entry *entry = map->count ? probe(map, key) : NULL;
    return entry && entry->key ? entry : NULL;
}

address_entry *address_map_obtain(address_map *map, meta_arena *arena, uintptr_t key) {
    address_entry *entry = address_map_find(map, key);
    if (entry)
        return entry;
    if (map->count >= map->capacity / 2 &&
        !resize(map, arena, map->capacity ? map->capacity * 2 : LEAST_CAPACITY))
        return NULL;
    entry = probe(map, key);
    *entry = (address_entry){.key = key};
    map->count++;
    return entry;
}

void address_map_remove(address_map *map, meta_arena *arena, address_entry *entry) {
    size_t mask = map->capacity - 1, vacant = (size_t)(entry - map->entries);
    /* Pulls back each later entry whose probe would otherwise stop at the vacancy. */
    for (size_t i = (vacant + 1) & mask; map->entries[i].key; i = (i + 1) & mask) {
        if (((i - address_hash(map->entries[i].key)) & mask) >= ((i - vacant) & mask)) {
            map->entries[vacant] = map->entries[i];
            vacant = i;
        }
    }
    map->entries[vacant].key = 0;
    if (--map->count < map->capacity / 16 && map->capacity > LEAST_CAPACITY)
        resize(map, arena, map->capacity / 2);
}

void address_map_free(address_map *map, meta_arena *arena) {
    meta_free(arena, map->entries, map->capacity * sizeof(address_entry));
    *map = (address_map){0};
}
