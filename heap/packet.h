/* Packets of addresses, the unit in which marking's work is stored and passed between threads. */
#pragma once

#include "base/rcu.h"
#include "base/system.h"

enum { PACKET_CAPACITY = 253 };

typedef struct packet {
    queue_link link; /* first, so that a link is its packet */
    struct packet *next;
    uint32_t count;
    bool unbounded; /* was obtained so */
    uintptr_t entries[PACKET_CAPACITY];
} packet;

/* A stack of packets that any thread may use. A push is one CAS. Pops take turns, so that none can be fooled
 * by a packet that has left and come back, or read one that has been freed. */
typedef struct packet_list {
    pthread_mutex_t lock; /* for pops */
    _Atomic(packet *) top;
    _Atomic size_t count; /* it includes those that are being pushed */
} packet_list;

typedef struct packet_pool {
    packet_list spare;
    meta_arena *arena;
    size_t limit;             /* keeps marking's memory bounded whatever the shape of the graph */
    _Atomic size_t made;      /* packets in existence; any thread */
    _Atomic size_t unbounded; /* those of them in use that the limit does not cover; the same */
} packet_pool;

void packet_list_init(packet_list *list);
void packet_list_push(packet_list *list, packet *p);
packet *packet_list_pop(packet_list *list); /* NULL if empty */

/* For lists that nobody else is using. Empties `list`; the entries for which `keep` is true go to `kept`,
 * which may be the same list. */
typedef bool entry_filter(void *context, uintptr_t entry);
void packet_list_filter(packet_pool *pool, packet_list *list, packet_list *kept, entry_filter *keep,
                        void *context);

void packet_pool_init(packet_pool *pool, meta_arena *arena, size_t limit_bytes);
void packet_pool_trim(packet_pool *pool, size_t keep);

/* An empty packet; or NULL, with which every caller copes. A bounded request fails at the pool's limit. */
packet *packet_obtain(packet_pool *pool, bool bounded);

static inline void packet_recycle(packet_pool *pool, packet *p) {
    if (p->unbounded)
        subtract_relaxed(&pool->unbounded, 1);
    packet_list_push(&pool->spare, p);
}
