#include "store.h"

#include "counters.h"

#include <string.h>
#include <sys/random.h>
#include <time.h>

enum {
    BYTES_PER_BUCKET = 512,
    EARLY_SWEEP_BUCKETS = 128,
    PAGE = 4096,
    LEAST_PAGED = 8 * PAGE,
    RECOVERY_SECONDS = 1024 /* for the room for items to grow from nothing to the limit */
};

typedef struct entry {
    TN_REF(item) item;
    uint32_t tag;     /* the top of the key's hash, which spares a look at other keys' items */
    uint32_t expires; /* here, not in the item, so that touch need not copy the value */
} entry;

typedef struct chain {
    entry entries[0];
} chain;

typedef struct table {
    _Atomic int64_t items, bytes; /* updated after the swap, so either may be negative for a moment */
    _Atomic uint64_t hand;        /* the bucket that eviction visits next */
    _Atomic uint32_t flush_time;  /* UINT32_MAX if no flush is due */
    TN_REF(chain) buckets[];
} table;

static TN_REF(table) root;
static _Atomic uint64_t last_unique;
static _Atomic int64_t reserved, byte_limit;
static _Atomic time_t recovered_at; /* from the latest store_shed */

/* Constant once the store is open. */
static const tn_type *item_type, *chain_type, *table_type;
static size_t bucket_count;
static uint64_t hash_seed;

bool store_open(tn_heap *heap, tn_thread *t, uint64_t limit) {
    byte_limit = (int64_t)limit;
    for (bucket_count = 1; bucket_count * BYTES_PER_BUCKET < limit;)
        bucket_count *= 2;

    tn_layout items = {.name = "item", .size = offsetof(item, bytes), .element_size = 1};
    tn_layout chains = {.name = "chain",
                        .element_size = sizeof(entry),
                        .element_refs = (size_t[]){offsetof(entry, item)},
                        .element_ref_count = 1};
    tn_layout tables = {.name = "table",
                        .size = offsetof(table, buckets),
                        .element_size = sizeof(chain *),
                        .element_refs = (size_t[]){0},
                        .element_ref_count = 1};
    item_type = tn_type_define(heap, &items, NULL);
    chain_type = tn_type_define(heap, &chains, NULL);
    table_type = tn_type_define(heap, &tables, NULL);
    return item_type && chain_type && table_type && tn_root_add(t, &root, 1) &&
           getentropy(&hash_seed, sizeof hash_seed) == 0;
}

item *item_new(tn_thread *t, text key, uint32_t flags, size_t value_size) {
    item *it = tn_new_array(t, item_type, key.size + value_size);
    if (!it)
        return NULL;
    it->unique = ++last_unique;
    it->flags = flags;
    it->key_size = (uint8_t)key.size;
    atomic_init(&it->recent, true);
    memcpy(it->bytes, key.data, key.size);
    return it;
}

text item_key(const item *it) {
    return (text){it->bytes, it->key_size};
}

text item_value(const item *it) {
    return (text){it->bytes + it->key_size, tn_length(it) - it->key_size};
}

void item_write(item *it, size_t offset, text part) {
    memcpy(it->bytes + it->key_size + offset, part.data, part.size);
}

/* An item's share of the limit, with its entry and a chain's header. The heap gives back what large objects
 * leave unused of a region, but only by the page. */
static int64_t charge(size_t size) {
    size_t object = sizeof(uint64_t) + sizeof(item) + size;
    if (object >= LEAST_PAGED)
        object = (object + PAGE - 1) / PAGE * PAGE;
    return (int64_t)(object + sizeof(entry) + sizeof(uint64_t));
}

static uint64_t hash_of(text key) {
    uint64_t hash = hash_seed + key.size;
    while (key.size) {
        text part = text_take(&key, sizeof(uint64_t));
        uint64_t word = 0;
        if (part.size == sizeof word)
            memcpy(&word, part.data, sizeof word);
        else
            memcpy(&word, part.data, part.size);
        unsigned __int128 product = (unsigned __int128)(hash ^ word) * 0x9e3779b97f4a7c15U;
        hash = (uint64_t)product ^ (uint64_t)(product >> 64);
    }
    return hash;
}

static bool has_passed(uint32_t when) {
    return when <= time(NULL);
}

static size_t length_of(const chain *entries) {
    return entries ? tn_length(entries) : 0;
}

/* A flush just drops the table. NULL if there is no room for the next one yet. */
static table *current_table(tn_thread *t) {
    for (;;) {
        table *old = tn_load(t, &root);
        if (old && !has_passed(old->flush_time))
            return old;
        table *fresh = tn_new_array(t, table_type, bucket_count);
        if (fresh)
            atomic_init(&fresh->flush_time, UINT32_MAX);
        if (tn_cas(t, &root, old, fresh))
            return fresh;
    }
}

static snapshot look_at_bucket(tn_thread *t, table *in, uint64_t hash) {
    chain *entries = in ? tn_load(t, &in->buckets[hash & (bucket_count - 1)]) : NULL;
    return (snapshot){.table = in, .chain = entries, .hash = hash};
}

snapshot store_find(tn_thread *t, text key) {
    snapshot seen = look_at_bucket(t, current_table(t), hash_of(key));
    for (; seen.index < length_of(seen.chain); seen.index++) {
        entry *candidate = &seen.chain->entries[seen.index];
        if (candidate->tag != seen.hash >> 32)
            continue;
        item *it = tn_load(t, &candidate->item);
        if (it->key_size != key.size || memcmp(it->bytes, key.data, key.size) != 0)
            continue;
        if (!atomic_load_explicit(&it->recent, memory_order_relaxed))
            atomic_store_explicit(&it->recent, true, memory_order_relaxed);
        seen.expires = candidate->expires;
        seen.item = has_passed(seen.expires) ? NULL : it;
        break;
    }
    return seen;
}

static void set_entry(tn_thread *t, entry *to, item *it, uint32_t tag, uint32_t expires) {
    tn_store(t, &to->item, it);
    to->tag = tag;
    to->expires = expires;
}

/* Swaps in a copy of the chain without the entry seen, and with `added`, if any, at its end. */
static commit_result swap_chain(tn_thread *t, snapshot *seen, item *added, uint32_t expires) {
    size_t old_length = length_of(seen->chain);
    item *removed = seen->index < old_length ? tn_load(t, &seen->chain->entries[seen->index].item) : NULL;
    size_t length = old_length + (added != NULL) - (removed != NULL);
    chain *fresh = length ? tn_new_array(t, chain_type, length) : NULL;
    if (!seen->table || (length && !fresh))
        return COMMIT_NO_MEMORY;

    for (size_t i = 0; i < length - (added != NULL); i++) {
        entry *kept = &seen->chain->entries[i + (i >= seen->index)];
        set_entry(t, &fresh->entries[i], tn_load(t, &kept->item), kept->tag, kept->expires);
    }
    if (added)
        set_entry(t, &fresh->entries[length - 1], added, (uint32_t)(seen->hash >> 32), expires);

    if (!tn_cas(t, &seen->table->buckets[seen->hash & (bucket_count - 1)], seen->chain, fresh))
        return COMMIT_RACED;
    seen->chain = fresh;
    seen->table->items += (int64_t)length - (int64_t)old_length;
    seen->table->bytes += (added ? charge(tn_length(added)) : 0) - (removed ? charge(tn_length(removed)) : 0);
    return COMMIT_DONE;
}

/* One step of CLOCK: an item goes if nobody has asked for it since the hand last came by. */
static commit_result sweep_bucket(tn_thread *t, table *in) {
    snapshot seen = look_at_bucket(t, in, in->hand++);
    chain *original = seen.chain; /* walked backwards, so that a removal renumbers nothing still to come */
    for (seen.index = length_of(original); seen.index-- > 0;) {
        entry *candidate = &original->entries[seen.index];
        bool expired = has_passed(candidate->expires);
        if (!expired && atomic_exchange(&tn_load(t, &candidate->item)->recent, false))
            continue;
        commit_result result = swap_chain(t, &seen, NULL, 0);
        if (result != COMMIT_DONE)
            return result;
        if (!expired)
            counter_add(COUNT_EVICTIONS);
    }
    return COMMIT_DONE;
}

/* A cache that refilled at once would only come under pressure again. */
static int64_t room_now(void) {
    int64_t limit = byte_limit, seconds_left = recovered_at - time(NULL);
    return seconds_left > 0 && seconds_left <= RECOVERY_SECONDS
               ? limit - limit / RECOVERY_SECONDS * seconds_left
               : limit;
}

/* The hand's first round evicts nothing, so it starts a little below the limit, a few buckets at a time,
 * lest one request pay for the whole round. */
static void make_room(tn_thread *t, table *in) {
    for (size_t swept = 0; in && in->bytes > 0; swept++) {
        int64_t room = room_now(), goal = swept < EARLY_SWEEP_BUCKETS ? room - room / 32 : room;
        if (in->bytes + reserved <= goal || sweep_bucket(t, in) == COMMIT_NO_MEMORY)
            return;
        tn_poll(t);
    }
}

commit_result store_commit(tn_thread *t, snapshot *seen, item *replacement, uint32_t expires) {
    commit_result result = swap_chain(t, seen, replacement, expires);
    make_room(t, seen->table);
    return result;
}

bool store_reserve(tn_thread *t, size_t value_size) {
    if (atomic_fetch_add(&reserved, charge(value_size)) + charge(value_size) > byte_limit) {
        store_release(value_size);
        return false;
    }
    make_room(t, current_table(t));
    return true;
}

void store_release(size_t value_size) {
    reserved -= charge(value_size);
}

void store_set_limit(tn_thread *t, uint64_t limit) {
    byte_limit = (int64_t)limit;
    recovered_at = 0;
    make_room(t, current_table(t));
}

void store_shed(tn_thread *t, uint64_t bytes) {
    store_usage usage = store_measure(t);
    uint64_t kept = usage.bytes > bytes ? usage.bytes - bytes : 0;
    if (kept < usage.limit)
        recovered_at = time(NULL) + RECOVERY_SECONDS - (time_t)(kept * RECOVERY_SECONDS / usage.limit);
    make_room(t, current_table(t));
}

void store_flush(tn_thread *t, uint32_t when) {
    table *in = current_table(t);
    /* A flush that is already due must stand, whatever another thread asks for now. */
    uint32_t planned = in ? in->flush_time : 0;
    while (in && !has_passed(planned) && !atomic_compare_exchange_weak(&in->flush_time, &planned, when))
        continue;
}

store_usage store_measure(tn_thread *t) {
    table *in = current_table(t);
    int64_t items = in ? in->items : 0, bytes = in ? in->bytes : 0;
    return (store_usage){.items = items > 0 ? (uint64_t)items : 0,
                         .bytes = bytes > 0 ? (uint64_t)bytes : 0,
                         .limit = (uint64_t)byte_limit};
}
