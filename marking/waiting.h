/* Ephemerons by the keys that they wait for. Any number of threads may read it while none adds. */
#pragma once

#include "base/address_map.h"

typedef struct waiter {
    uintptr_t ephemeron;
    size_t earlier; /* 1 + the index of another with the same key, or 0 */
} waiter;

/* All zero is empty. */
typedef struct waiting_room {
    address_map latest; /* for each key, 1 + an index */
    waiter *waiters;
    size_t count, capacity;
} waiting_room;

bool waiting_add(waiting_room *room, meta_arena *arena, uintptr_t key,
                 uintptr_t ephemeron); /* or no memory */
void waiting_clear(waiting_room *room, meta_arena *arena);

static inline const waiter *waiter_numbered(const waiting_room *room, size_t number) {
    return number ? &room->waiters[number - 1] : NULL;
}

static inline const waiter *waiting_for(const waiting_room *room, uintptr_t key) {
    const address_entry *entry = address_map_find(&room->latest, key);
    return waiter_numbered(room, entry ? entry->value : 0);
}

#define FOR_EACH_WAITER(w, room, key) \
    for (const waiter *w = waiting_for(room, key); (w); (w) = waiter_numbered(room, (w)->earlier))
