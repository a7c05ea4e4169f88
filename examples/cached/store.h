/* The cache: a tn_map of immutable items, which any thread reads without a lock and changes with one CAS.
 *
 * Under malloc this needs hazard pointers or epochs, a count on each item for slow clients, and a guard
 * against ABA. Here a pointer that is still held is still good. */
#pragma once

#include "text.h"

#include <stdatomic.h>
#include <tenure/collections.h>

enum { MAX_KEY_SIZE = 250, MAX_VALUE_SIZE = 1 << 20 };

typedef struct item {
    uint64_t unique; /* what gets reports and cas compares */
    uint32_t flags;
    uint32_t expires;   /* unless it is touched later */
    atomic_bool recent; /* set by readers, cleared by eviction; the one field that changes once stored */
    char bytes[];
} item;

/* What a key held at one moment. It points into the heap, so it belongs in a local. */
typedef struct snapshot {
    item *item;       /* NULL if the key is absent or has expired */
    uint32_t expires; /* Unix time */
    struct table *table;
    text key;
    void *word; /* what the map had */
} snapshot;

typedef enum { COMMIT_DONE, COMMIT_RACED, COMMIT_NO_MEMORY } commit_result;

typedef struct store_usage {
    uint64_t items, bytes, limit;
} store_usage;

/* `limit` is the bytes that items may take. */
bool store_open(tn_heap *heap, tn_thread *t, uint64_t limit);

/* An item whose value is yet to be written, or NULL. */
item *item_new(tn_thread *t, uint32_t flags, uint32_t expires, size_t value_size);
text item_value(const item *it);

/* Writes part of the value of an item that has not been stored yet. */
void item_write(item *it, size_t offset, text part);

snapshot store_find(tn_thread *t, text key);

/* Replaces what was seen with `replacement`, or removes it for NULL. After COMMIT_RACED, look again. */
commit_result store_commit(tn_thread *t, const snapshot *seen, item *replacement);

/* The same, to give the item that was seen another time to expire. */
commit_result store_renew(tn_thread *t, const snapshot *seen, uint32_t expires);

/* Counts a value against the limit while it is still arriving. False if such values alone would pass it. */
bool store_reserve(tn_thread *t, size_t value_size);
void store_release(size_t value_size);

/* Both evict at once. After the second, which removes about this many bytes, the cache regains its limit
 * slowly. */
void store_set_limit(tn_thread *t, uint64_t limit);
void store_shed(tn_thread *t, uint64_t bytes);

/* Empties the cache at the given Unix time. */
void store_flush(tn_thread *t, uint32_t when);
store_usage store_measure(tn_thread *t);
