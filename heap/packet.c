#include "heap/packet.h"

#include "base/fault.h"
#include "base/invariant.h"

enum { ADDRESS_BITS = 48, ALIGNMENT_BITS = 6, VERSION_BITS = 64 - ADDRESS_BITS + ALIGNMENT_BITS };
_Static_assert(sizeof(packet) % CACHE_LINE == 0 && CACHE_LINE >= 1 << ALIGNMENT_BITS, "meta_alloc aligns it");

static uint64_t top_of(const packet *p, uint64_t version) {
    return (uintptr_t)p >> ALIGNMENT_BITS << VERSION_BITS | version % ((uint64_t)1 << VERSION_BITS);
}

static packet *packet_at(uint64_t top) {
    return (packet *)(top >> VERSION_BITS << ALIGNMENT_BITS);
}

void packet_list_init(packet_list *list, packet_pool *pool) {
    *list = (packet_list){.pool = pool};
}

void packet_list_push(packet_list *list, packet *p) {
    ASSERT(packet.address, packet_at(top_of(p, 0)) == p);
    add_relaxed(&list->count, 1);
    uint64_t top = load_relaxed(&list->top);
    do
        store_relaxed(&p->next, packet_at(top));
    while (!atomic_compare_exchange_weak_explicit(&list->top, &top, top_of(p, top), memory_order_release,
                                                  memory_order_relaxed));
}

/* It may miss a push that nothing orders before the call. The rest is sequentially consistent, so that a trim
 * either sees this pop or frees only packets that it cannot find. */
packet *packet_list_pop(packet_list *list) {
    if (!packet_at(load_relaxed(&list->top)))
        return NULL;
    atomic_fetch_add(&list->pool->popping, 1);
    uint64_t top = atomic_load(&list->top);
    packet *p;
    while ((p = packet_at(top))) {
        packet *next = load_relaxed(&p->next);
        fault_yield();
        if (atomic_compare_exchange_weak(&list->top, &top, top_of(next, top + 1)))
            break;
    }
    atomic_fetch_sub(&list->pool->popping, 1);
    if (p)
        subtract_relaxed(&list->count, 1);
    return p;
}

void packet_pool_init(packet_pool *pool, meta_arena *arena, size_t limit_bytes) {
    packet_list_init(&pool->spare, pool);
    pool->arena = arena;
    pool->limit = limit_bytes / sizeof(packet);
}

void packet_pool_trim(packet_pool *pool, size_t keep) {
    for (packet *p; load_relaxed(&pool->spare.count) > keep && (p = packet_list_pop(&pool->spare));) {
        if (atomic_load(&pool->popping)) {
            packet_list_push(&pool->spare, p);
            return;
        }
        meta_free(pool->arena, p, sizeof *p);
        subtract_relaxed(&pool->made, 1);
    }
}

packet *packet_obtain(packet_pool *pool, bool bounded) {
    if (fault_fires(FAULT_METADATA)) /* or the spares would hide every failure after the first cycle */
        return NULL;
    packet *p = packet_list_pop(&pool->spare);
    if (!p && (!bounded || load_relaxed(&pool->made) < pool->limit + load_relaxed(&pool->unbounded))) {
        p = meta_alloc(pool->arena, sizeof *p);
        add_relaxed(&pool->made, p != NULL);
    }
    if (!p)
        return NULL;
    p->count = 0;
    p->unbounded = !bounded;
    if (!bounded)
        add_relaxed(&pool->unbounded, 1);
    return p;
}

void packet_list_filter(packet_list *list, packet_list *kept, entry_filter *keep, void *context) {
    packet *taken = NULL;
    for (packet *p; (p = packet_list_pop(list)); taken = p)
        store_relaxed(&p->next, taken);
    for (packet *p; (p = taken);) {
        taken = load_relaxed(&p->next);
        size_t count = 0;
        for (size_t i = 0; i < p->count; i++)
            if (keep(context, p->entries[i]))
                p->entries[count++] = p->entries[i];
        p->count = (uint32_t)count;
        if (count)
            packet_list_push(kept, p);
        else
            packet_recycle(list->pool, p);
    }
}
