#include "threads/roots.h"

#include "base/error.h"

enum { SLOTS_AT_ONCE = 512 };

struct root_range {
    retiree retiree;
    _Atomic(root_range *) next;
    root_range *previous; /* under the table's lock */
    slot *slots;
    /* RCU keeps this record valid, but the slots are the program's to free as soon as they are removed, and
     * it must not wait for a grace period. So the collector holds this lock while it uses a few of them. */
    pthread_mutex_t in_use;
    size_t count; /* under `in_use`; 0 once removed */
};

void roots_init(root_table *roots, meta_arena *arena, reaper *r) {
    roots->arena = arena;
    roots->reaper = r;
    lock_init(&roots->lock);
}

void roots_destroy(root_table *roots) {
    for (root_range *range = load_relaxed(&roots->first), *next; range; range = next) {
        next = load_relaxed(&range->next);
        meta_free(roots->arena, range, sizeof *range);
    }
    address_map_free(&roots->by_address, roots->arena);
}

bool roots_add(root_table *roots, slot *slots, size_t count) {
    root_range *range = meta_alloc(roots->arena, sizeof *range);
    if (!range)
        return false;
    range->slots = slots;
    range->count = count;
    lock_init(&range->in_use);
    for (size_t i = 0; i < count; i++)
        store_relaxed(&slots[i], 0);

    pthread_mutex_lock(&roots->lock);
    address_entry *entry = address_map_obtain(&roots->by_address, roots->arena, (uintptr_t)slots);
    if (entry && entry->value)
        misuse("tn_root_add", "the slots at %p are already a root", (void *)slots);
    if (entry) {
        entry->value = (uintptr_t)range;
        root_range *next = load_relaxed(&roots->first);
        store_relaxed(&range->next, next);
        if (next)
            next->previous = range;
        atomic_store_explicit(&roots->first, range, memory_order_release);
    }
    pthread_mutex_unlock(&roots->lock);
    if (!entry)
        meta_free(roots->arena, range, sizeof *range);
    return entry;
}

static root_range *unlink_range(root_table *roots, const slot *slots) {
    pthread_mutex_lock(&roots->lock);
    address_entry *entry = address_map_find(&roots->by_address, (uintptr_t)slots);
    root_range *range = entry ? (root_range *)entry->value : NULL;
    if (range) {
        address_map_remove(&roots->by_address, roots->arena, entry);
        root_range *next = load_relaxed(&range->next);
        if (next)
            next->previous = range->previous;
        atomic_store_explicit(range->previous ? &range->previous->next : &roots->first, next,
                              memory_order_release);
    }
    pthread_mutex_unlock(&roots->lock);
    return range;
}

bool roots_remove(root_table *roots, slot *slots, slot_visitor *visit, void *context) {
    root_range *range = unlink_range(roots, slots);
    if (!range)
        return false;
    pthread_mutex_lock(&range->in_use);
    size_t count = range->count;
    range->count = 0;
    pthread_mutex_unlock(&range->in_use);
    reaper_retire(roots->reaper, &range->retiree, sizeof *range);
    for (size_t i = 0; visit && i < count; i++)
        visit(context, &slots[i]);
    return true;
}

/* Returns how many slots it visited. */
static size_t visit_some(root_range *range, size_t from, slot_visitor *visit, void *context) {
    pthread_mutex_lock(&range->in_use);
    size_t count = lesser(SLOTS_AT_ONCE, excess(range->count, from));
    for (size_t i = 0; i < count; i++)
        visit(context, &range->slots[from + i]);
    pthread_mutex_unlock(&range->in_use);
    return count;
}

void roots_visit(root_table *roots, slot_visitor *visit, void (*rest)(void *context), void *context) {
    size_t since_rest = 0;
    rcu_enter(roots->reaper);
    for (root_range *range = atomic_load_explicit(&roots->first, memory_order_acquire); range;
         range = atomic_load_explicit(&range->next, memory_order_acquire)) {
        for (size_t from = 0, visited = SLOTS_AT_ONCE; visited == SLOTS_AT_ONCE; from += visited) {
            visited = visit_some(range, from, visit, context);
            since_rest += visited;
            if (rest && since_rest >= SLOTS_AT_ONCE) {
                rest(context);
                since_rest = 0;
            }
        }
    }
    rcu_leave(roots->reaper);
}
