#include "threads/pins.h"

#include "heap/walk.h"

void pins_init(pin_table *pins, meta_arena *arena) {
    pins->arena = arena;
    for (size_t i = 0; i < PIN_SHARDS; i++)
        lock_init(&pins->shards[i].lock);
}

void pins_destroy(pin_table *pins) {
    for (size_t i = 0; i < PIN_SHARDS; i++)
        address_map_free(&pins->shards[i].nested, pins->arena);
}

/* One less than the pointer, so that a pin just past an object holds that object and not the next. */
static uintptr_t pinned_word(uintptr_t word) {
    return align_down(word - 1, WORD);
}

static struct pin_shard *lock_shard(pin_table *pins, uintptr_t address) {
    struct pin_shard *shard = &pins->shards[(address_hash(address >> CARD_SHIFT) >> 48) % PIN_SHARDS];
    pthread_mutex_lock(&shard->lock);
    return shard;
}

/* The bit and then the count, both sequentially consistent; see evacuation_hold_pin. */
bool pins_add(pin_table *pins, heap *h, uintptr_t word) {
    uintptr_t address = pinned_word(word);
    struct pin_shard *shard = lock_shard(pins, address);
    bool added = true;
    if (atomic_fetch_or(bitmap_word(h->pinned, address), bitmap_bit(address)) & bitmap_bit(address)) {
        address_entry *entry = address_map_obtain(&shard->nested, pins->arena, address);
        if ((added = entry))
            entry->value++;
    } else {
        atomic_fetch_add(&region_held_by(h, word)->pins, 1);
    }
    pthread_mutex_unlock(&shard->lock);
    return added;
}

bool pins_remove(pin_table *pins, heap *h, uintptr_t word) {
    uintptr_t address = pinned_word(word);
    if (address - h->base >= h->span)
        return false;
    struct pin_shard *shard = lock_shard(pins, address);
    bool pinned = bitmap_test(h->pinned, address);
    address_entry *entry = address_map_find(&shard->nested, address);
    if (entry && --entry->value == 0)
        address_map_remove(&shard->nested, pins->arena, entry);
    if (pinned && !entry) {
        bitmap_clear_owned(h->pinned, address);
        atomic_fetch_sub(&region_held_by(h, word)->pins, 1);
    }
    pthread_mutex_unlock(&shard->lock);
    return pinned;
}

void pins_visit_region(const heap *h, const region *r, word_visitor *visit, void *context) {
    if (!atomic_load(&r->pins))
        return;
    if (region_flags(h, r) & REGION_LARGE) {
        visit(context, reference_to(large_object(h, r)));
        return;
    }
    FOR_EACH_BIT (address, h->pinned, region_start(h, r), region_end(h, r))
        visit(context, address + WORD);
}

void pins_visit(const heap *h, unsigned flags, word_visitor *visit, void *context) {
    FOR_EACH_REGION (r, h)
        if (region_flags(h, r) & flags)
            pins_visit_region(h, r, visit, context);
}
