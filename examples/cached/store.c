#include "store.h"

#include "counters.h"

#include <errno.h>
#include <string.h>
#include <time.h>

enum {
    EARLY_SWEEP_KEYS = 128,
    MAP_BYTES_PER_KEY = 36, /* beside the key itself */
    PAGE = 4096,
    LEAST_PAGED = 8 * PAGE,
    RECOVERY_SECONDS = 1024 /* for the room for items to grow from nothing to the limit */
};

/* What the map has for an item that was touched, so that its value need not be copied. */
typedef struct renewal {
    TN_REF(item) item;
    uint32_t expires;
} renewal;

enum { RENEWAL_MARK = 2 };

typedef struct table {
    TN_REF(tn_map) map;
    TN_REF(tn_map_bookmark) hand; /* of eviction; NULL at the start of a round */
    _Atomic int64_t bytes;        /* updated after the swap, so it may be negative for a moment */
    _Atomic uint32_t flush_time;  /* UINT32_MAX if no flush is due */
} table;

static TN_REF(table) root;
static _Atomic uint64_t last_unique;
static _Atomic int64_t reserved, byte_limit;
static _Atomic time_t recovered_at; /* from the latest store_shed */

/* Constant once the store is open. */
static const tn_type *item_type, *renewal_type, *table_type;

bool store_open(tn_heap *heap, tn_thread *t, uint64_t limit) {
    byte_limit = (int64_t)limit;
    tn_layout items = {.name = "item", .size = offsetof(item, bytes), .element_size = 1};
    item_type = tn_type_define(heap, &items, NULL);
    renewal_type = tn_type_define(heap, TN_LAYOUT(renewal, item), NULL);
    table_type = tn_type_define(heap, TN_LAYOUT(table, map, hand), NULL);
    return item_type && renewal_type && table_type && tn_root_add(t, &root, 1);
}

item *item_new(tn_thread *t, uint32_t flags, uint32_t expires, size_t value_size) {
    item *it = tn_new_array(t, item_type, value_size);
    if (!it)
        return NULL;
    it->unique = ++last_unique;
    it->flags = flags;
    it->expires = expires;
    atomic_init(&it->recent, true);
    return it;
}

text item_value(const item *it) {
    return (text){it->bytes, tn_length(it)};
}

void item_write(item *it, size_t offset, text part) {
    memcpy(it->bytes + offset, part.data, part.size);
}

/* The heap gives back what large objects leave unused of a region, but only by the page. */
static int64_t charge(size_t value_size) {
    size_t object = (sizeof(uint64_t) + offsetof(item, bytes) + value_size + 7) / 8 * 8;
    return (int64_t)(object < LEAST_PAGED ? object : (object + PAGE - 1) / PAGE * PAGE);
}

static bool has_passed(uint32_t when) {
    return when <= time(NULL);
}

/* A flush just drops the table. NULL if there is no room for the next one yet. */
static table *current_table(tn_thread *t) {
    for (;;) {
        table *old = tn_load(t, &root);
        if (old && !has_passed(old->flush_time))
            return old;
        tn_map *map = tn_map_new(t);
        table *fresh = map ? tn_new(t, table_type) : NULL;
        if (fresh) {
            tn_store(t, &fresh->map, map);
            atomic_init(&fresh->flush_time, UINT32_MAX);
        }
        if (tn_cas(t, &root, old, fresh))
            return fresh;
    }
}

static renewal *renewal_in(void *word) {
    return (uintptr_t)word & RENEWAL_MARK ? (renewal *)((char *)word - RENEWAL_MARK) : NULL;
}

static item *item_in(tn_thread *t, void *word) {
    return renewal_in(word) ? tn_load(t, &renewal_in(word)->item) : word;
}

/* A key's share of the limit. The map keeps evicted keys for a while, so a quarter is added for those. */
static int64_t share_of(tn_thread *t, text key, void *word) {
    if (!word)
        return 0;
    size_t renewed = renewal_in(word) ? sizeof(uint64_t) + sizeof(renewal) : 0;
    return charge(tn_length(item_in(t, word))) + (int64_t)((MAP_BYTES_PER_KEY + key.size) * 5 / 4 + renewed);
}

static snapshot snapshot_of(tn_thread *t, table *in, text key, void *word) {
    snapshot seen = {.table = in, .key = key, .word = word};
    if (word) {
        item *it = item_in(t, word);
        seen.expires = renewal_in(word) ? renewal_in(word)->expires : it->expires;
        seen.item = has_passed(seen.expires) ? NULL : it;
    }
    return seen;
}

snapshot store_find(tn_thread *t, text key) {
    table *in = current_table(t);
    void *word = in ? tn_map_get(t, tn_load(t, &in->map), key.data, key.size) : NULL;
    snapshot seen = snapshot_of(t, in, key, word);
    if (seen.item && !atomic_load_explicit(&seen.item->recent, memory_order_relaxed))
        atomic_store_explicit(&seen.item->recent, true, memory_order_relaxed);
    return seen;
}

static commit_result swap(tn_thread *t, const snapshot *seen, void *word) {
    if (!seen->table)
        return COMMIT_NO_MEMORY;
    if (!tn_map_cas(t, tn_load(t, &seen->table->map), seen->key.data, seen->key.size, seen->word, word))
        return errno == ENOMEM ? COMMIT_NO_MEMORY : COMMIT_RACED;
    seen->table->bytes += share_of(t, seen->key, word) - share_of(t, seen->key, seen->word);
    return COMMIT_DONE;
}

/* One step of CLOCK: an item goes if nobody has asked for it since the hand last came by. Its key is for the
 * thread that moves the hand past it. False for lack of memory. */
static bool sweep_key(tn_thread *t, table *in) {
    tn_map_bookmark *hand = tn_load(t, &in->hand), *moved = NULL;
    tn_map_cursor at = hand ? tn_map_resume(t, hand) : tn_map_each(t, tn_load(t, &in->map));
    if (tn_map_next(t, &at) && !(moved = tn_map_save(t, &at)))
        return false;
    if (!tn_cas(t, &in->hand, hand, moved) || !moved)
        return true;
    snapshot seen = snapshot_of(t, in, (text){at.key, at.length}, at.value);
    if (seen.item && atomic_exchange(&seen.item->recent, false))
        return true;
    if (swap(t, &seen, NULL) == COMMIT_DONE && seen.item)
        counter_add(COUNT_EVICTIONS);
    return true;
}

/* A cache that refilled at once would only come under pressure again. */
static int64_t room_now(void) {
    int64_t limit = byte_limit, seconds_left = recovered_at - time(NULL);
    return seconds_left > 0 && seconds_left <= RECOVERY_SECONDS
               ? limit - limit / RECOVERY_SECONDS * seconds_left
               : limit;
}

/* The hand's first round evicts nothing, so it starts a little below the limit, a few keys at a time,
 * lest one request pay for the whole round. */
static void make_room(tn_thread *t, table *in) {
    for (size_t swept = 0; in && in->bytes > 0; swept++) {
        int64_t room = room_now(), goal = swept < EARLY_SWEEP_KEYS ? room - room / 32 : room;
        if (in->bytes + reserved <= goal || !sweep_key(t, in))
            return;
        tn_poll(t);
    }
}

static commit_result commit(tn_thread *t, const snapshot *seen, void *word) {
    commit_result result = swap(t, seen, word);
    make_room(t, seen->table);
    return result;
}

commit_result store_commit(tn_thread *t, const snapshot *seen, item *replacement) {
    return commit(t, seen, replacement);
}

commit_result store_renew(tn_thread *t, const snapshot *seen, uint32_t expires) {
    renewal *fresh = tn_new(t, renewal_type);
    if (!fresh)
        return COMMIT_NO_MEMORY;
    tn_store(t, &fresh->item, seen->item);
    fresh->expires = expires;
    return commit(t, seen, (char *)fresh + RENEWAL_MARK);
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
    int64_t bytes = in ? in->bytes : 0;
    return (store_usage){.items = in ? tn_map_count(t, tn_load(t, &in->map)) : 0,
                         .bytes = bytes > 0 ? (uint64_t)bytes : 0,
                         .limit = (uint64_t)byte_limit};
}
