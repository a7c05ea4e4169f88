#include "heap/packet.h"

#include "base/fault.h"

enum { FIRST_SEGMENT_LENGTH = 64 };

#define ONE_POP ((uint64_t)1 << 32)

static unsigned segment_of(uint32_t number) {
    return 31 - (unsigned)__builtin_clz(number / FIRST_SEGMENT_LENGTH + 1);
}

static size_t segment_length(unsigned segment) {
    return (size_t)FIRST_SEGMENT_LENGTH << segment;
}

static packet_link *link_of(const packet_pool *pool, uint32_t number) {
    unsigned segment = segment_of(number);
    packet_link *links = atomic_load_explicit(&pool->table[segment], memory_order_acquire);
    return &links[number - (segment_length(segment) - FIRST_SEGMENT_LENGTH)];
}

static void push_number(packet_list *list, uint32_t number) {
    packet_link *link = link_of(list->pool, number);
    add_relaxed(&list->count, 1);
    uint64_t top = load_relaxed(&list->top);
    do
        store_relaxed(&link->next, (uint32_t)top);
    while (!atomic_compare_exchange_weak_explicit(&list->top, &top, align_down(top, ONE_POP) | number,
                                                  memory_order_release, memory_order_relaxed));
}

/* Returns 0 if the list is empty. It may miss a push that nothing orders before the call. */
static uint32_t pop_number(packet_list *list) {
    for (uint64_t top = atomic_load_explicit(&list->top, memory_order_acquire); (uint32_t)top;) {
        uint64_t next =
            align_down(top + ONE_POP, ONE_POP) | load_relaxed(&link_of(list->pool, (uint32_t)top)->next);
        fault_yield();
        if (atomic_compare_exchange_weak_explicit(&list->top, &top, next, memory_order_acquire,
                                                  memory_order_acquire)) {
            subtract_relaxed(&list->count, 1);
            return (uint32_t)top;
        }
    }
    return 0;
}

void packet_list_init(packet_list *list, packet_pool *pool) {
    *list = (packet_list){.pool = pool};
}

void packet_list_push(packet_list *list, packet *p) {
    push_number(list, p->number);
}

packet *packet_list_pop(packet_list *list) {
    uint32_t number = pop_number(list);
    return number ? link_of(list->pool, number)->packet : NULL;
}

void packet_list_filter(packet_list *list, packet_list *kept, entry_filter *keep, void *context) {
    packet_list taken;
    packet_list_init(&taken, list->pool);
    for (packet *p; (p = packet_list_pop(list));)
        packet_list_push(&taken, p);
    for (packet *p; (p = packet_list_pop(&taken));) {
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

void packet_pool_init(packet_pool *pool, meta_arena *arena, size_t limit_bytes) {
    packet_list_init(&pool->spare, pool);
    packet_list_init(&pool->vacant, pool);
    pool->arena = arena;
    pool->limit = limit_bytes / sizeof(packet);
}

void packet_pool_trim(packet_pool *pool, size_t keep) {
    for (packet *p; load_relaxed(&pool->spare.count) > keep && (p = packet_list_pop(&pool->spare));) {
        link_of(pool, p->number)->packet = NULL;
        push_number(&pool->vacant, p->number);
        meta_free(pool->arena, p, sizeof *p);
        subtract_relaxed(&pool->made, 1);
    }
}

void packet_pool_destroy(packet_pool *pool) {
    packet_pool_trim(pool, 0);
    for (unsigned i = 0; i < PACKET_SEGMENTS; i++)
        meta_free(pool->arena, load_relaxed(&pool->table[i]), segment_length(i) * sizeof(packet_link));
}

static bool open_segment(packet_pool *pool, unsigned segment) {
    if (segment >= PACKET_SEGMENTS)
        return false;
    size_t bytes = segment_length(segment) * sizeof(packet_link);
    packet_link *none = NULL,
                *links = atomic_load(&pool->table[segment]) ? NULL : meta_alloc(pool->arena, bytes);
    if (links && !atomic_compare_exchange_strong(&pool->table[segment], &none, links))
        meta_free(pool->arena, links, bytes);
    return atomic_load(&pool->table[segment]);
}

/* Returns 0 for lack of memory. */
static uint32_t take_number(packet_pool *pool) {
    uint32_t vacant = pop_number(&pool->vacant), highest = load_relaxed(&pool->numbered);
    while (!vacant && open_segment(pool, segment_of(highest + 1)))
        if (atomic_compare_exchange_weak(&pool->numbered, &highest, highest + 1))
            return highest + 1;
    return vacant;
}

static packet *make_packet(packet_pool *pool) {
    packet *p = meta_alloc(pool->arena, sizeof *p);
    if (!p || !(p->number = take_number(pool))) {
        meta_free(pool->arena, p, sizeof *p);
        return NULL;
    }
    add_relaxed(&pool->made, 1);
    return link_of(pool, p->number)->packet = p;
}

packet *packet_obtain(packet_pool *pool, bool bounded) {
    if (fault_fires(FAULT_METADATA)) /* or the spares would hide every failure after the first cycle */
        return NULL;
    packet *p = packet_list_pop(&pool->spare);
    if (!p && (!bounded || load_relaxed(&pool->made) < pool->limit + load_relaxed(&pool->unbounded)))
        p = make_packet(pool);
    if (!p)
        return NULL;
    p->count = 0;
    p->unbounded = !bounded;
    if (!bounded)
        add_relaxed(&pool->unbounded, 1);
    return p;
}
