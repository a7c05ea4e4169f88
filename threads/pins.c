#include "threads/pins.h"

#include "heap/walk.h"

void pins_init(pin_table *pins, meta_arena *arena) {
    pins->arena = arena;
    for (size_t i = 0; i < PIN_SHARDS; i++)
        lock_init(&pins->shards[i].lock);
}

void pins_destroy(pin_table *pins) {
    for (size_t i = 0; i < PIN_SHARDS; i++)
        address_map_free(&pins->shards[i].counts, pins->arena);
}

static struct pin_shard *shard_for(pin_table *pins, uintptr_t word) {
    return &pins->shards[(address_hash(word) >> 48) % PIN_SHARDS];
}

bool pins_add(pin_table *pins, heap *h, uintptr_t word) {
    struct pin_shard *shard = shard_for(pins, word);
    pthread_mutex_lock(&shard->lock);
    address_entry *entry = address_map_obtain(&shard->counts, pins->arena, word);
    if (entry && entry->value++ == 0)
        atomic_fetch_add(&region_held_by(h, word)->pins, 1);
    pthread_mutex_unlock(&shard->lock);
    return entry;
}

bool pins_remove(pin_table *pins, heap *h, uintptr_t word) {
    struct pin_shard *shard = shard_for(pins, word);
    pthread_mutex_lock(&shard->lock);
    address_entry *entry = address_map_find(&shard->counts, word);
    if (entry && --entry->value == 0) {
        address_map_remove(&shard->counts, pins->arena, entry);
        atomic_fetch_sub(&region_held_by(h, word)->pins, 1);
    }
    pthread_mutex_unlock(&shard->lock);
    return entry;
}

void pins_visit(pin_table *pins, word_visitor *visit, void *context) {
    for (struct pin_shard *shard = pins->shards; shard < pins->shards + PIN_SHARDS; shard++) {
        pthread_mutex_lock(&shard->lock);
        for (size_t i = 0; i < shard->counts.capacity; i++)
            if (shard->counts.entries[i].key)
                visit(context, shard->counts.entries[i].key);
        pthread_mutex_unlock(&shard->lock);
    }
}
