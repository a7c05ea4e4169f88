/* Packets of addresses, the unit in which marking's work is stored and passed between threads.
 *
 * Invariant packet.address: a packet is aligned to a cache line and lies below 2^48, which leaves room for a
 * version beside its address. */
#pragma once

#include "base/meta.h"
#include "base/system.h"

enum { PACKET_CAPACITY = 254 };

typedef struct packet {
    _Atomic(struct packet *) next; /* a pop that is about to fail may read it at any time */
    uint32_t count;
    bool unbounded; /* was obtained so */
    uintptr_t entries[PACKET_CAPACITY];
} packet;

/* Treiber's lock-free stack. Each pop changes the version, so that another is not fooled by a packet that has
 * left and come back. */
typedef struct packet_list {
    _Atomic uint64_t top; /* the packet's address and the version */
    _Atomic size_t count; /* it includes those that are being pushed */
    struct packet_pool *pool;
} packet_list;

typedef struct packet_pool {
    packet_list spare;
    meta_arena *arena;
    size_t limit;             /* keeps marking's memory bounded whatever the shape of the graph */
    _Atomic size_t made;      /* packets in existence; any thread */
    _Atomic size_t unbounded; /* those of them in use that the limit does not cover; the same */
    _Atomic unsigned popping; /* pops under way on any of its lists; no packet is freed meanwhile */
} packet_pool;

void packet_list_init(packet_list *list, packet_pool *pool);
void packet_list_push(packet_list *list, packet *p);
packet *packet_list_pop(packet_list *list); /* NULL if empty */

/* For lists that nobody else is using. Empties `list`; the entries for which `keep` is true go to `kept`,
 * which may be the same list. */
typedef bool entry_filter(void *context, uintptr_t entry);
void packet_list_filter(packet_list *list, packet_list *kept, entry_filter *keep, void *context);

void packet_pool_init(packet_pool *pool, meta_arena *arena, size_t limit_bytes);

/* Frees spare packets down to `keep`. It stops early if a pop is under way. */
void packet_pool_trim(packet_pool *pool, size_t keep);

/* An empty packet; or NULL, with which every caller copes. A bounded request fails at the pool's limit. */
packet *packet_obtain(packet_pool *pool, bool bounded);

static inline void packet_recycle(packet_pool *pool, packet *p) {
    if (p->unbounded)
        subtract_relaxed(&pool->unbounded, 1);
    packet_list_push(&pool->spare, p);
}
