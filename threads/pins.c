/* A pinner raises the count, and then sets the region's bit if it is clear. A visitor that finds a part empty
 * clears the bit, and then looks again. All four are sequentially consistent, so one of them sees the other.
 * evacuation_hold_pin relies on the same ordering. */
#include "threads/pins.h"

#include "heap/walk.h"

enum {
    MOST_COUNTED = 0x7f,
    HAS_SURPLUS = 0x80, /* the table has more of the word's pins */
    BATCH = 64,         /* that go between the byte and the table at once */
    COUNTS_PER_GROUP = sizeof(uint64_t)
};

/* One byte of the table. It is changed as a part of its group, which is what a visitor loads. */
typedef struct counter {
    _Atomic uint64_t *group;
    unsigned shift;
} counter;

static counter counter_of(const heap *h, uintptr_t address) {
    size_t index = (address - h->base) / WORD;
    return (counter){&h->pins[index / COUNTS_PER_GROUP], (unsigned)(index % COUNTS_PER_GROUP * 8)};
}

static unsigned count_in(counter c, uint64_t group) {
    return group >> c.shift & UINT8_MAX;
}

/* Adds `change` to the byte, unless its count is `unless`. Returns what the byte was. */
static unsigned add_unless(counter c, int64_t change, unsigned unless) {
    uint64_t group = load_relaxed(c.group);
    while ((count_in(c, group) & MOST_COUNTED) != unless &&
           !atomic_compare_exchange_weak(c.group, &group, group + ((uint64_t)change << c.shift)))
        continue;
    return count_in(c, group);
}

/* Under the lock. Replaces the byte if it is still `from`. */
static bool replace(counter c, unsigned from, unsigned to) {
    uint64_t group = load_relaxed(c.group);
    while (count_in(c, group) == from)
        if (atomic_compare_exchange_weak(c.group, &group, group ^ (uint64_t)(from ^ to) << c.shift))
            return true;
    return false;
}

void pins_init(pin_table *pins, meta_arena *arena) {
    pins->arena = arena;
    lock_init(&pins->lock);
}

void pins_destroy(pin_table *pins) {
    address_map_free(&pins->surplus, pins->arena);
}

/* Each of these two moves a batch, unless another thread has changed the byte from `seen` meanwhile. */

__attribute__((cold)) static bool spill(pin_table *pins, counter c, uintptr_t address, unsigned seen) {
    pthread_mutex_lock(&pins->lock);
    address_entry *entry = address_map_obtain(&pins->surplus, pins->arena, address);
    if (entry && replace(c, seen, (seen - BATCH) | HAS_SURPLUS))
        entry->value++;
    if (entry && !entry->value)
        address_map_remove(&pins->surplus, pins->arena, entry);
    pthread_mutex_unlock(&pins->lock);
    return entry;
}

__attribute__((cold)) static void refill(pin_table *pins, counter c, uintptr_t address, unsigned seen) {
    pthread_mutex_lock(&pins->lock);
    address_entry *entry = address_map_find(&pins->surplus, address);
    if (entry && replace(c, seen, BATCH | (entry->value > 1 ? HAS_SURPLUS : 0)) && --entry->value == 0)
        address_map_remove(&pins->surplus, pins->arena, entry);
    pthread_mutex_unlock(&pins->lock);
}

bool pins_add(pin_table *pins, const heap *h, uintptr_t word) {
    uintptr_t address = word_held_by(word);
    counter c = counter_of(h, address);
    for (unsigned seen; RARELY(((seen = add_unless(c, 1, MOST_COUNTED)) & MOST_COUNTED) == MOST_COUNTED);)
        if (!spill(pins, c, address, seen))
            return false;
    region *r = region_at(h, address);
    uint64_t part = region_part_bit(h, address);
    if (!(atomic_load(&r->pinned) & part))
        atomic_fetch_or(&r->pinned, part);
    return true;
}

bool pins_remove(pin_table *pins, const heap *h, uintptr_t word) {
    uintptr_t address = word_held_by(word);
    if (address - h->base >= h->span)
        return false;
    counter c = counter_of(h, address);
    unsigned seen;
    while (RARELY((seen = add_unless(c, -1, 0)) == HAS_SURPLUS))
        refill(pins, c, address, seen);
    return seen;
}

bool pins_cover(const heap *h, uintptr_t word) {
    counter c = counter_of(h, word_held_by(word));
    return count_in(c, load_relaxed(c.group));
}

/* Returns whether it had any. */
static bool visit_part(const heap *h, uintptr_t start, word_visitor *visit, void *context) {
    bool found = false;
    _Atomic uint64_t *groups = counter_of(h, start).group;
    for (size_t i = 0; i < region_part_size(h) / WORD / COUNTS_PER_GROUP; i++) {
        uint64_t counts = atomic_load(&groups[i]);
        found |= counts != 0;
        for (uintptr_t address = start + i * COUNTS_PER_GROUP * WORD; counts; counts >>= 8, address += WORD)
            if (counts & UINT8_MAX)
                visit(context, address + WORD);
    }
    return found;
}

void pins_visit_region(const heap *h, region *r, word_visitor *visit, void *context) {
    for (uint64_t parts = atomic_load(&r->pinned); parts; parts &= parts - 1) {
        uint64_t part = parts & -parts;
        uintptr_t start = region_part_start(h, r, part);
        if (visit_part(h, start, visit, context))
            continue;
        atomic_fetch_and(&r->pinned, ~part);
        if (visit_part(h, start, visit, context))
            atomic_fetch_or(&r->pinned, part);
    }
}

void pins_visit(const heap *h, unsigned flags, word_visitor *visit, void *context) {
    FOR_EACH_REGION (r, h)
        if (region_flags(h, r) & flags)
            pins_visit_region(h, r, visit, context);
}
