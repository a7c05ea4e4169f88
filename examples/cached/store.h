/* The cache: a hash table that any thread reads without a lock and changes with one tn_cas.
 *
 * A bucket holds an immutable chain of immutable items. A writer builds the next chain and swaps it in; a
 * reader goes on with the one it saw. Under malloc this needs hazard pointers or epochs, a count on each item
 * for slow clients, and a guard against ABA. Here a pointer that is still held is still good. */
#pragma once

#include "text.h"

#include <stdatomic.h>
#include <tenure.h>

enum { MAX_KEY_SIZE = 250, MAX_VALUE_SIZE = 1 << 20 };

typedef struct item {
    uint64_t unique; /* what gets reports and cas compares */
    uint32_t flags;
    uint8_t key_size;
    atomic_bool recent; /* set by readers, cleared by eviction; the one field that changes once stored */
    char bytes[];       /* the key, then the value */
} item;

/* What a key held at one moment. It points into the heap, so it belongs in a local. */
typedef struct snapshot {
    item *item;       /* NULL if the key is absent or has expired */
    uint32_t expires; /* Unix time */
    struct table *table;
    struct chain *chain;
    uint64_t hash;
    size_t index; /* of the key in the chain; the chain's length if it is not there */
} snapshot;

typedef enum { COMMIT_DONE, COMMIT_RACED, COMMIT_NO_MEMORY } commit_result;

typedef struct store_usage {
    uint64_t items, bytes, limit;
} store_usage;

/* `limit` is the bytes that items may take. */
bool store_open(tn_heap *heap, tn_thread *t, uint64_t limit);

/* An item whose value is yet to be written, or NULL. */
item *item_new(tn_thread *t, text key, uint32_t flags, size_t value_size);
text item_key(const item *it);
text item_value(const item *it);

/* Writes part of the value of an item that has not been stored yet. */
void item_write(item *it, size_t offset, text part);

snapshot store_find(tn_thread *t, text key);

/* Replaces what was seen with `replacement`, or removes it for NULL. After COMMIT_RACED, look again. */
commit_result store_commit(tn_thread *t, snapshot *seen, item *replacement, uint32_t expires);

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
