/* Packets of addresses, the unit in which marking's work is stored and passed between threads.
 *
 * A list is Treiber's lock-free stack. It links numbers, through a table whose entries last as long as the
 * pool, so a pop that has been overtaken reads no freed memory. A number also leaves room in the top for a
 * version, so that such a pop is not fooled by a packet that has left and come back. */
#pragma once

#include "base/meta.h"
#include "base/system.h"

enum { PACKET_CAPACITY = 254, PACKET_SEGMENTS = 24 };

typedef struct packet {
    uint32_t number, count;
    bool unbounded; /* was obtained so */
    uintptr_t entries[PACKET_CAPACITY];
} packet;

typedef struct packet_link {
    packet *packet;        /* NULL while the number is vacant */
    _Atomic uint32_t next; /* 0 at the bottom */
} packet_link;

typedef struct packet_list {
    _Atomic uint64_t top; /* a number, and above it the count of pops */
    _Atomic size_t count; /* it includes those that are being pushed */
    struct packet_pool *pool;
} packet_list;

typedef struct packet_pool {
    packet_list spare, vacant; /* the second has the numbers of packets that were freed */
    meta_arena *arena;
    size_t limit;              /* keeps marking's memory bounded whatever the shape of the graph */
    _Atomic size_t made;       /* packets in existence; any thread */
    _Atomic size_t unbounded;  /* those of them in use that the limit does not cover; the same */
    _Atomic uint32_t numbered; /* the highest number so far; the same */
    _Atomic(packet_link *) table[PACKET_SEGMENTS]; /* each is twice as long as the one before */
} packet_pool;

void packet_list_init(packet_list *list, packet_pool *pool);
void packet_list_push(packet_list *list, packet *p);
packet *packet_list_pop(packet_list *list); /* NULL if empty */

/* For lists that nobody else is using. Empties `list`; the entries for which `keep` is true go to `kept`,
 * which may be the same list. */
typedef bool entry_filter(void *context, uintptr_t entry);
void packet_list_filter(packet_list *list, packet_list *kept, entry_filter *keep, void *context);

void packet_pool_init(packet_pool *pool, meta_arena *arena, size_t limit_bytes);
void packet_pool_trim(packet_pool *pool, size_t keep);
void packet_pool_destroy(packet_pool *pool); /* every packet must have been recycled */

/* An empty packet; or NULL, with which every caller copes. A bounded request fails at the pool's limit. */
packet *packet_obtain(packet_pool *pool, bool bounded);

static inline void packet_recycle(packet_pool *pool, packet *p) {
    if (p->unbounded)
        subtract_relaxed(&pool->unbounded, 1);
    packet_list_push(&pool->spare, p);
}
