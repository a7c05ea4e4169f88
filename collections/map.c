/* tn_map's calls. map_nodes.h has its structure and its protocol. */
#include "map_nodes.h"

#include <sys/random.h>

#define FLATTEN __attribute__((flatten)) /* which takes in the hash of a short key */

enum { SMALL_MAP_BYTES = SIZED(256 << 10, 512) }; /* of entries */
enum { WALK_AHEAD = 2 * GROUP_SLOTS };            /* the slots by which a cursor prefetches */

struct tn_map {
    TN_REF(table) table; /* NULL until the first key is put */
};

static tn_static_type map_type = {
    .layout = {.name = "tn_map", .size = sizeof(tn_map), .refs = OFFSETS(0), .ref_count = 1}};
static tn_static_type table_type = {
    .layout = {.name = "tn_map table",
               .size = sizeof(table),
               .refs = OFFSETS(offsetof(table, root), offsetof(table, keys.stripes)),
               .ref_count = 2}};
static tn_static_type entry_type = {.layout = {.name = "tn_map entry",
                                               .size = sizeof(entry),
                                               .refs = OFFSETS(0),
                                               .ref_count = 1,
                                               .element_size = 1}};

/* The key of the hash, drawn before the process's first map is made. */
unsigned char tn_map_secret_[XXH3_SECRET_SIZE_MIN];
static int secret_error;

static void draw_secret(void) {
    secret_error = getentropy(tn_map_secret_, sizeof tn_map_secret_) == 0 ? 0 : errno;
}

tn_map *tn_map_new(tn_thread *t) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, draw_secret);
    if (secret_error) {
        errno = secret_error;
        return NULL;
    }
    return NEW(t, map_type, 0);
}

/* Gives the map a table, unless another thread does. False for lack of memory. */
OUT_OF_LINE bool add_table(tn_thread *t, tn_map *map) {
    table *fresh = NEW(t, table_type, 0);
    segment *root = fresh ? tn_map_segment_(t, 0) : NULL;
    if (!root)
        return false;
    fresh->salt = tn_hash(t, fresh) | 1;
    tn_store(t, &fresh->root, root);
    tn_cas(t, &map->table, NULL, fresh);
    return true;
}

/* Keys of one or two words are common, and a call would cost more than the rest of a lookup. */
ALWAYS_INLINE bool has_key(const entry *e, const char *key, size_t length) {
    if (tn_length(e) != length)
        return false;
    if (length >= 8 && length <= 16)
        return !memcmp(e->key, key, 8) && !memcmp(e->key + length - 8, key + length - 8, 8);
    return !compare_bytes(e->key, length, key, length);
}

/* The key's entry; or else the empty slot where that belongs, unless the segment is frozen or full. */
typedef struct finding {
    entry *entry;
    group *group;
    int index;
} finding;

ALWAYS_INLINE finding probe(tn_thread *t, segment *s, uint64_t hash, const void *key, size_t length) {
    const uint64_t ones = 0x01010101010101, tops = ones << 7;
    size_t mask = tn_length(s) - 1;
    for (size_t step = 0; step <= mask; step++) {
        group *g = &s->groups[(home_of(hash) + step) & mask];
        uint64_t tags = atomic_load_explicit(&g->tags, memory_order_acquire);
        uint64_t differences = tags ^ tag_of(hash) * ones; /* a zero byte where the tag matches */
        for (uint64_t left = ((differences - ones) | ~tags) & tops; left; left &= left - 1) {
            int index = __builtin_ctzll(left) / 8;
            entry *e = tn_load(t, &g->slots[index]);
            if (!is_value(e))
                return (finding){.group = e ? NULL : g, .index = index};
            if (has_key(e, key, length))
                return (finding){.entry = e};
        }
    }
    return (finding){0};
}

FLATTEN void *tn_map_get(tn_thread *t, tn_map *map, const void *key, size_t length) {
    tn_poll(t);
    table *in = tn_load(t, &map->table);
    if (!in)
        return NULL;
    uint64_t hash = hash_of(in, key, length);
    unsigned depth;
    entry *e = probe(t, find_segment(t, in, hash, &depth), hash, key, length).entry;
    void *value = e ? tn_load(t, &e->value) : NULL;
    return value == RETIRED ? NULL : value;
}

static inline void count_addition(tn_thread *t, table *in, segment *s, uint64_t hash) {
    counter_add(t, &in->keys, 1);
    if (is_sampled(s, hash))
        atomic_fetch_add_explicit(&s->sampled_values, 1, memory_order_relaxed);
}

/* A segment sheds the entries that have no value, if there is memory for that, once they are a third of it.
 * Where they can take little room, it waits until they are three quarters, since a key that comes back then
 * finds its entry. */
static inline void count_removal(tn_thread *t, table *in, segment *s, unsigned depth, uint64_t hash,
                                 size_t length) {
    counter_add(t, &in->keys, -1);
    if (!is_sampled(s, hash))
        return;
    int32_t values = atomic_fetch_sub_explicit(&s->sampled_values, 1, memory_order_relaxed) - 1;
    int32_t entries = atomic_load_explicit(&s->sampled_entries, memory_order_relaxed);
    size_t all = (size_t)atomic_load_explicit(&s->entries, memory_order_relaxed);
    bool is_small = all * (sizeof(entry) + length) < (size_t)SMALL_MAP_BYTES >> FANOUT_BITS * depth;
    if ((is_small ? 4 * values < entries : 3 * values < 2 * entries) && all > GROUP_FULL)
        tn_map_shrink_(t, in, hash, s);
}

typedef enum outcome { DONE, RACED, DIFFERENT, NO_MEMORY } outcome;

/* For a key that has no entry in the segment, or a retired one. */
OUT_OF_LINE outcome insert(tn_thread *t, table *in, segment *s, finding found, uint64_t hash, const void *key,
                           size_t length, const void *value) {
    if (!found.group ||
        (size_t)atomic_load_explicit(&s->entries, memory_order_relaxed) >= tn_length(s) * GROUP_FULL)
        return tn_map_rebuild_(t, in, hash, s) ? RACED : NO_MEMORY;
    entry *fresh = NEW(t, entry_type, length);
    if (!fresh)
        return NO_MEMORY;
    copy_bytes(fresh->key, key, length);
    tn_store(t, &fresh->value, value);
    if (!tn_cas(t, &found.group->slots[found.index], NULL, fresh))
        return RACED;
    atomic_fetch_or_explicit(&found.group->tags, tag_of(hash) << 8 * found.index, memory_order_release);
    atomic_fetch_add_explicit(&s->entries, 1, memory_order_relaxed);
    if (is_sampled(s, hash))
        atomic_fetch_add_explicit(&s->sampled_entries, 1, memory_order_relaxed);
    count_addition(t, in, s, hash);
    return DONE;
}

#define ANYTHING RETIRED /* to expect, since no caller can */

/* Replaces the value if it is `*expected`, and leaves there the one that it replaced. */
ALWAYS_INLINE outcome update(tn_thread *t, tn_map *map, const void *key, size_t length, const void **expected,
                             const void *desired) {
    for (;;) {
        tn_poll(t);
        table *in = tn_load(t, &map->table);
        uint64_t hash = in ? hash_of(in, key, length) : 0;
        unsigned depth = 0;
        segment *s = in ? find_segment(t, in, hash, &depth) : NULL;
        finding found = in ? probe(t, s, hash, key, length) : (finding){0};
        void *held = found.entry ? tn_load(t, &found.entry->value) : RETIRED;
        void *current = held == RETIRED ? NULL : held;
        if (*expected != ANYTHING && *expected != current)
            return DIFFERENT;

        outcome result = DONE;
        if (current == desired)
            ;
        else if (!in)
            result = add_table(t, map) ? RACED : NO_MEMORY;
        else if (held == RETIRED)
            result = insert(t, in, s, found, hash, key, length, desired);
        else if (!tn_cas(t, &found.entry->value, current, desired))
            result = RACED;
        else if (!current)
            count_addition(t, in, s, hash);
        else if (!desired)
            count_removal(t, in, s, depth, hash, length);
        if (result != RACED) {
            *expected = current;
            return result;
        }
    }
}

FLATTEN bool tn_map_put(tn_thread *t, tn_map *map, const void *key, size_t length, const void *value) {
    check_value("tn_map_put", value);
    return update(t, map, key, length, &(const void *){ANYTHING}, value) == DONE;
}

FLATTEN bool tn_map_cas(tn_thread *t, tn_map *map, const void *key, size_t length, const void *expected,
                        const void *desired) {
    check_value("tn_map_cas", expected);
    check_value("tn_map_cas", desired);
    outcome result = update(t, map, key, length, &expected, desired);
    if (result == DIFFERENT)
        errno = EAGAIN;
    return result == DONE;
}

FLATTEN void *tn_map_remove(tn_thread *t, tn_map *map, const void *key, size_t length) {
    const void *removed = ANYTHING;
    update(t, map, key, length, &removed, NULL);
    return (void *)removed;
}

void tn_map_clear(tn_thread *t, tn_map *map) {
    tn_exchange(t, &map->table, NULL);
}

size_t tn_map_count(tn_thread *t, tn_map *map) {
    table *in = tn_load(t, &map->table);
    int64_t count = in ? counter_sum(t, &in->keys) : 0;
    return count > 0 ? (size_t)count : 0;
}

/* A cursor takes the segments in the order of their hashes. `last_` is the greatest of the current one's. A
 * merge may have given that some hashes that the cursor has passed, and then `first_` is the least of the
 * others. */
static void enter_segment(tn_thread *t, tn_map_cursor *at, uint64_t hash) {
    unsigned depth;
    at->segment_ = find_segment(t, at->table_, hash, &depth);
    uint64_t span = UINT64_MAX >> FANOUT_BITS * depth;
    at->first_ = hash & span ? hash : 0;
    at->last_ = hash | span;
    at->index_ = 0;
}

tn_map_cursor tn_map_each(tn_thread *t, tn_map *map) {
    tn_map_cursor at = {.table_ = tn_load(t, &map->table)};
    if (at.table_)
        enter_segment(t, &at, 0);
    return at;
}

static inline entry *entry_at(tn_thread *t, segment *s, size_t index) {
    return tn_load(t, &s->groups[index / GROUP_SLOTS].slots[index % GROUP_SLOTS]);
}

bool tn_map_next(tn_thread *t, tn_map_cursor *at) {
    for (segment *s; (s = at->segment_);) {
        tn_poll(t);
        for (size_t end = tn_length(s) * GROUP_SLOTS; at->index_ < end;) {
            size_t index = at->index_++;
            if (index + WALK_AHEAD < end)
                __builtin_prefetch(entry_at(t, s, index + WALK_AHEAD));
            entry *e = entry_at(t, s, index);
            if (!is_value(e) || !is_value(at->value = tn_load(t, &e->value)))
                continue;
            at->key = e->key;
            at->length = tn_length(e);
            if (!at->first_ || hash_of(at->table_, at->key, at->length) >= at->first_)
                return true;
        }
        if (at->last_ == UINT64_MAX)
            at->segment_ = NULL;
        else
            enter_segment(t, at, at->last_ + 1);
    }
    return false;
}

struct tn_map_bookmark {
    slot table, segment;
    uint64_t first, last;
    size_t index;
};

static tn_static_type bookmark_type = {
    .layout = {.name = "tn_map_bookmark",
               .size = sizeof(tn_map_bookmark),
               .refs = OFFSETS(offsetof(tn_map_bookmark, table), offsetof(tn_map_bookmark, segment)),
               .ref_count = 2}};

tn_map_bookmark *tn_map_save(tn_thread *t, const tn_map_cursor *at) {
    tn_map_bookmark *saved = NEW(t, bookmark_type, 0);
    if (!saved)
        return NULL;
    tn_store(t, &saved->table, at->table_);
    tn_store(t, &saved->segment, at->segment_);
    saved->first = at->first_;
    saved->last = at->last_;
    saved->index = at->index_;
    return saved;
}

tn_map_cursor tn_map_resume(tn_thread *t, tn_map_bookmark *saved) {
    return (tn_map_cursor){.table_ = tn_load(t, &saved->table),
                           .segment_ = tn_load(t, &saved->segment),
                           .first_ = saved->first,
                           .last_ = saved->last,
                           .index_ = saved->index};
}
