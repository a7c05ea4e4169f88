/* A cache of values of mixed sizes, with a budget in bytes, that evicts in the order of arrival. So values
 * die in the order of their birth, but for those that are overwritten. */
#include "harness/system.h"
#include "workloads/records.h"
#include "workloads/workload.h"

#define BUDGET (128 * MIB)

enum { KEYS = 60000, KEYS_PER_BUCKET = 4, CELLS = 16, ONE_WRITE_IN = 16 };

typedef MM_REF(fifo_entry) bucket;

typedef struct cache {
    bucket *table;
    fifo_entry *oldest, *newest;
    uint64_t buckets, held, budget;
} cache;

static uint64_t buckets_for(double live) {
    return scaled(KEYS / KEYS_PER_BUCKET, live);
}

/* A quarter of the values are blocks of 4 to 68 KB, and the rest have 64 to 1,087 bytes. */
static uint64_t size_of(uint64_t key) {
    uint64_t hash = mixed(key);
    return hash % 4 == 0 ? 4096 * (1 + hash / 4 % 17) : 64 + hash / 4 % 1024;
}

static uint64_t cost(uint64_t key) {
    return OBJECT_BYTES(fifo_entry) + array_bytes(size_of(key));
}

static void set_value(mm_thread *t, fifo_entry *of, uint64_t fill) {
    uint64_t size = size_of(of->key);
    uint8_t *value = mm_new_bytes(t, size);
    memset(value, (int)(fill % 251), size);
    mm_store(t, &of->value, value);
}

static fifo_entry *find(mm_thread *t, const cache *c, uint64_t key) {
    fifo_entry *known = mm_load(t, &c->table[key % c->buckets]);
    while (known && known->key != key)
        known = mm_load(t, &known->next);
    return known;
}

/* New entries go to the front of their chains, so the oldest is the last of its own. */
static void evict_oldest(mm_thread *t, cache *c) {
    fifo_entry *leaving = c->oldest;
    bucket *chain = &c->table[leaving->key % c->buckets];
    fifo_entry *before = NULL;
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): every entry is on its chain
    for (fifo_entry *other = mm_load(t, chain); other != leaving; other = mm_load(t, &other->next))
        before = other;
    if (before)
        mm_store(t, &before->next, NULL);
    else
        mm_store(t, chain, NULL);
    c->oldest = mm_load(t, &leaving->newer);
    c->held -= cost(leaving->key);
    mm_store(t, &leaving->newer,
             NULL); /* or one dead entry that is old, or on a stack, holds all later ones */
    mm_free(mm_load(t, &leaving->value));
    mm_free(leaving);
}

static fifo_entry *insert(mm_thread *t, cache *c, uint64_t key, uint64_t fill) {
    c->held += cost(key);
    while (c->held > c->budget && c->oldest)
        evict_oldest(t, c);
    fifo_entry *added = mm_new(t, fifo_entry);
    added->key = key;
    set_value(t, added, fill);
    bucket *chain = &c->table[key % c->buckets];
    mm_store(t, &added->next, mm_load(t, chain));
    mm_store(t, chain, added);
    if (c->oldest)
        mm_store(t, &c->newest->newer, added); // NOLINT(clang-analyzer-unix.Malloc): it leaves last
    else
        c->oldest = added;
    c->newest = added;
    return added;
}

uint64_t fifo_cache(task *self) {
    mm_thread *t = self->thread;
    uint64_t random = self->seed;
    cache c = {.buckets = buckets_for(self->live), .budget = scaled(BUDGET, self->live)};
    c.table = mm_new_refs(t, c.buckets);
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t i = 0, requests = scaled(1000000, self->scale); i < requests; i++) {
        uint64_t key = next_skewed(&random, c.buckets * KEYS_PER_BUCKET);
        sum += list_churn(t, CELLS, key);
        fifo_entry *found = find(t, &c, key);
        if (!found) {
            found = insert(t, &c, key, i);
        } else if (i % ONE_WRITE_IN == 0) {
            mm_free(mm_load(t, &found->value));
            set_value(t, found, i);
        }
        sum += mm_load(t, &found->value)[size_of(key) - 1];
    }
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t fifo_live_bytes(double live) {
    return scaled(BUDGET, live) + buckets_for(live) * SLOT_BYTES;
}
