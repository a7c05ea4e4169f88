#include "marking/waiting.h"

bool waiting_add(waiting_room *room, meta_arena *arena, uintptr_t key, uintptr_t ephemeron) {
    waiter *waiters = meta_grow(arena, room->waiters, &room->capacity, room->count + 1, sizeof *waiters);
    if (!waiters)
        return false;
    room->waiters = waiters;
    address_entry *entry = address_map_obtain(&room->latest, arena, key);
    if (!entry)
        return false;
    waiters[room->count] = (waiter){.ephemeron = ephemeron, .earlier = entry->value};
    entry->value = ++room->count;
    return true;
}

void waiting_clear(waiting_room *room, meta_arena *arena) {
    address_map_free(&room->latest, arena);
    meta_free(arena, room->waiters, room->capacity * sizeof *room->waiters);
    *room = (waiting_room){0};
}
