#include "heap/packet.h"

#include "base/fault.h"

void packet_list_init(packet_list *list) {
    lock_init(&list->lock);
}

void packet_list_push(packet_list *list, packet *p) {
    add_relaxed(&list->count, 1);
    p->next = load_relaxed(&list->top);
    while (!atomic_compare_exchange_weak_explicit(&list->top, &p->next, p, memory_order_release,
                                                  memory_order_relaxed))
        continue;
}

/* It may miss a push that nothing orders before the call, as it would if it took the lock first. */
packet *packet_list_pop(packet_list *list) {
    if (!load_relaxed(&list->top))
        return NULL;
    pthread_mutex_lock(&list->lock);
    packet *p = atomic_load_explicit(&list->top, memory_order_acquire);
    while (p && !atomic_compare_exchange_weak_explicit(&list->top, &p, p->next, memory_order_acquire,
                                                       memory_order_acquire))
        continue;
    pthread_mutex_unlock(&list->lock);
    if (p)
        subtract_relaxed(&list->count, 1);
    return p;
}

void packet_pool_init(packet_pool *pool, meta_arena *arena, size_t limit_bytes) {
    packet_list_init(&pool->spare);
    pool->arena = arena;
    pool->limit = limit_bytes / sizeof(packet);
}

void packet_pool_trim(packet_pool *pool, size_t keep) {
    for (packet *p; load_relaxed(&pool->spare.count) > keep && (p = packet_list_pop(&pool->spare));) {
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

void packet_list_filter(packet_pool *pool, packet_list *list, packet_list *kept, entry_filter *keep,
                        void *context) {
    packet *taken = NULL;
    for (packet *p; (p = packet_list_pop(list)); taken = p)
        p->next = taken;
    for (packet *p; (p = taken);) {
        taken = p->next;
        size_t count = 0;
        for (size_t i = 0; i < p->count; i++)
            if (keep(context, p->entries[i]))
                p->entries[count++] = p->entries[i];
        p->count = (uint32_t)count;
        if (count)
            packet_list_push(kept, p);
        else
            packet_recycle(pool, p);
    }
}
