/* An LRU cache: a hash table whose entries are also on a doubly linked list. Every request rewires old
 * objects, and a miss evicts the entry that was used longest ago. */
#include "workloads/records.h"
#include "workloads/workload.h"

enum { CAPACITY = 500000, KEYS_PER_ENTRY = 2, VALUE_SIZE = 96, CELLS = 8 };

typedef MM_REF(lru_entry) bucket;

typedef struct cache {
    bucket *table;
    lru_entry *ends; /* closes the list into a ring: `older` is the newest entry, and `newer` the oldest */
    uint64_t capacity;
} cache;

static bucket *bucket_of(const cache *c, uint64_t key) {
    return &c->table[(key * 0x9e3779b97f4a7c15U >> 32) % c->capacity];
}

static void link_newest(mm_thread *t, const cache *c, lru_entry *used) {
    lru_entry *newest = mm_load(t, &c->ends->older);
    mm_store(t, &used->older, newest);
    mm_store(t, &used->newer, c->ends);
    mm_store(t, &newest->newer, used);
    mm_store(t, &c->ends->older, used);
}

static void unlink_entry(mm_thread *t, const lru_entry *leaving) {
    lru_entry *older = mm_load(t, &leaving->older);
    lru_entry *newer = mm_load(t, &leaving->newer);
    mm_store(t, &older->newer, newer);
    mm_store(t, &newer->older, older);
}

static lru_entry *insert(mm_thread *t, const cache *c, uint64_t key, uint64_t fill) {
    uint8_t *value = mm_new_bytes(t, VALUE_SIZE);
    memset(value, (int)(fill % 251), VALUE_SIZE);
    lru_entry *added = mm_new(t, lru_entry);
    added->key = key;
    mm_store(t, &added->value, value);
    bucket *chain = bucket_of(c, key);
    mm_store(t, &added->next, mm_load(t, chain));
    mm_store(t, chain, added);
    link_newest(t, c, added);
    return added;
}

static void evict_oldest(mm_thread *t, const cache *c) {
    lru_entry *oldest = mm_load(t, &c->ends->newer);
    unlink_entry(t, oldest);
    bucket *chain = bucket_of(c, oldest->key);
    lru_entry *before = NULL;
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): every entry is on its chain
    for (lru_entry *other = mm_load(t, chain); other != oldest; other = mm_load(t, &other->next))
        before = other;
    if (before)
        mm_store(t, &before->next, mm_load(t, &oldest->next));
    else
        mm_store(t, chain, mm_load(t, &oldest->next));
    /* Or one dead entry that is old, or on a stack, holds those evicted after it. */
    mm_store(t, &oldest->newer, NULL);
    mm_store(t, &oldest->next, NULL);
    mm_free(mm_load(t, &oldest->value));
    mm_free(oldest);
}

static const lru_entry *use(mm_thread *t, const cache *c, uint64_t key, uint64_t fill) {
    for (lru_entry *known = mm_load(t, bucket_of(c, key)); known; known = mm_load(t, &known->next)) {
        if (known->key == key) {
            unlink_entry(t, known);
            link_newest(t, c, known);
            return known;
        }
    }
    evict_oldest(t, c);
    return insert(t, c, key, fill);
}

uint64_t lru(task *self) {
    mm_thread *t = self->thread;
    uint64_t random = self->seed;
    cache c = {.capacity = scaled(CAPACITY, self->live)};
    c.table = mm_new_refs(t, c.capacity);
    c.ends = mm_new(t, lru_entry);
    mm_store(t, &c.ends->older, c.ends);
    mm_store(t, &c.ends->newer, c.ends);
    for (uint64_t key = 0; key < c.capacity; key++)
        insert(t, &c, key, key);
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t i = 0, requests = scaled(3000000, self->scale); i < requests; i++) {
        uint64_t key = next_skewed(&random, c.capacity * KEYS_PER_ENTRY);
        sum += list_churn(t, CELLS, key);
        sum += mm_load(t, &use(t, &c, key, i)->value)[VALUE_SIZE - 1];
    }
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t lru_live_bytes(double live) {
    return scaled(CAPACITY, live) * (SLOT_BYTES + OBJECT_BYTES(lru_entry) + array_bytes(VALUE_SIZE));
}
