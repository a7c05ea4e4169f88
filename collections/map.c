/* tn_map's calls. map_nodes.h has its structure and its protocol. */
#include "map_nodes.h"

#include <sys/random.h>

#define FLATTEN __attribute__((flatten)) /* which takes in the hash of a short key */

struct tn_map {
    TN_REF(table) table; /* NULL until the first key is put */
};

static tn_static_type map_type = {.layout = {.name = "tn_map", .size = sizeof(tn_map), REFS(0)}};
static tn_static_type table_type = {.layout = {.name = "tn_map table",
                                               .size = sizeof(table),
                                               REFS(offsetof(table, root), offsetof(table, keys.stripes))}};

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
    segment *root = fresh ? tn_map_segment_(t, 0, LEAST_WIDTH, 0) : NULL;
    if (!root)
        return false;
    fresh->salt = tn_hash(t, fresh) | 1;
    tn_store(t, &fresh->root, root);
    tn_cas(t, &map->table, NULL, fresh);
    return true;
}

FLATTEN void *tn_map_get(tn_thread *t, tn_map *map, const void *key, size_t length) {
    tn_poll(t);
    table *in = tn_load(t, &map->table);
    if (!in)
        return NULL;
    hashed_key sought = {key, length, hash_of(in, key, length)};
    segment *s = find_segment(t, in, sought.hash);
    void *held = s ? follow_moves(t, in, probe(t, s, sought, &(vacancy){0})).held : NULL;
    return is_value(held) ? held : NULL;
}

/* `s` is the segment that the trie led to, and `holder` the successor that has the value, if it has moved.
 * Either may be the one that stays in the trie, so both count it. */
static inline void count_value(tn_thread *t, table *in, segment *s, segment *holder, uint64_t hash,
                               int32_t amount) {
    counter_add(t, &in->keys, amount);
    if (is_sampled(s, hash))
        atomic_fetch_add_explicit(&s->sampled_values, amount, memory_order_relaxed);
    if (holder != s && is_sampled(holder, hash))
        atomic_fetch_add_explicit(&holder->sampled_values, amount, memory_order_relaxed);
}

/* A segment sheds the keys that have no value once they are half of it, or three quarters in a small map, if
 * there is memory for that. */
static inline void count_removal(tn_thread *t, table *in, segment *s, segment *holder, hashed_key key) {
    count_value(t, in, s, holder, key.hash, -1);
    if (!is_sampled(s, key.hash) && !s->is_overdue)
        return;
    int32_t values = atomic_load_explicit(&s->sampled_values, memory_order_relaxed);
    size_t keys = (size_t)atomic_load_explicit(&s->keys, memory_order_relaxed);
    bool is_small = is_in_small_map(keys, is_long(s, key.length) ? key.length : s->width, s->depth);
    if ((is_small ? 4 : 2) * values < atomic_load_explicit(&s->sampled_keys, memory_order_relaxed) &&
        s->groups > 1)
        tn_map_shrink_(t, in, key.hash, s);
}

typedef enum outcome { DONE, RACED, DIFFERENT, NO_MEMORY } outcome;

static outcome make_room(tn_thread *t, table *in, segment *s, uint64_t hash) {
    return tn_map_rebuild_(t, in, hash, s) ? RACED : NO_MEMORY;
}

/* For a key that has no cell in the segment, or a retired one. */
ALWAYS_INLINE outcome insert(tn_thread *t, table *in, segment *s, vacancy end, hashed_key key,
                             const void *value) {
    if (!end.group || (size_t)atomic_load_explicit(&s->keys, memory_order_relaxed) >= s->groups * GROUP_FULL)
        return make_room(t, in, s, key.hash);
    if (end.rival) {
        tn_cas(t, end.rival, NULL, SPOILT);
        return RACED;
    }
    if (is_long(s, key.length) && !(key.bytes = tn_map_admit_long_key_(t, s, key.bytes, key.length)))
        return NO_MEMORY;
    size_t index = free_cell_near(end.tags, home_of(s, key.hash));
    size_t cell = (size_t)(end.group - s->tags) * GROUP_CELLS + index;
    if (!atomic_compare_exchange_strong(end.group, &end.tags, end.tags | tag_of(key.hash) << 8 * index))
        return RACED;
    if (s->closed)
        return make_room(t, in, s, key.hash);
    write_key(t, s, cell, key);
    if (!tn_cas(t, value_at(t, s, cell), NULL, value))
        return RACED;
    counter_add(t, &in->keys, 1);
    count_key(s, key.hash);
    return DONE;
}

#define ANYTHING RETIRED /* to expect, since no caller can */

/* Replaces the value if it is `*expected`, and leaves there the one that it replaced. */
ALWAYS_INLINE outcome update(tn_thread *t, tn_map *map, const void *key, size_t length, const void **expected,
                             const void *desired) {
    for (;;) {
        tn_poll(t);
        table *in = tn_load(t, &map->table);
        hashed_key sought = {key, length, in ? hash_of(in, key, length) : 0};
        segment *s = in ? find_segment(t, in, sought.hash) : NULL;
        vacancy end = {0};
        place at = s ? follow_moves(t, in, probe(t, s, sought, &end)) : (place){0};
        void *current = is_value(at.held) ? at.held : NULL;
        if (*expected != ANYTHING && *expected != current)
            return DIFFERENT;

        outcome result = DONE;
        if (current == desired)
            ;
        else if (!in)
            result = add_table(t, map) ? RACED : NO_MEMORY;
        else if (!s)
            result = make_room(t, in, s, sought.hash);
        else if (at.held == RETIRED)
            result = insert(t, in, s, end, sought, desired);
        else if (!tn_cas(t, value_at(t, at.segment, at.cell), at.held, desired ? desired : ABSENT))
            result = RACED;
        else if (!current)
            count_value(t, in, s, at.segment, sought.hash, 1);
        else if (!desired)
            count_removal(t, in, s, at.segment, sought);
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
    table *in = at->table_;
    at->index_ = 0;
    for (;; hash = at->last_ + 1, tn_poll(t)) {
        unsigned depth = 0;
        at->segment_ = segment_below(t, tn_load(t, &in->root), hash, &depth);
        uint64_t span = UINT64_MAX >> FANOUT_BITS * depth;
        at->first_ = hash & span ? hash : 0;
        at->last_ = hash | span;
        if (at->segment_ || at->last_ == UINT64_MAX)
            return;
    }
}

tn_map_cursor tn_map_each(tn_thread *t, tn_map *map) {
    tn_map_cursor at = {.table_ = tn_load(t, &map->table)};
    if (at.table_)
        enter_segment(t, &at, 0);
    return at;
}

bool tn_map_next(tn_thread *t, tn_map_cursor *at) {
    for (segment *s; (s = at->segment_);) {
        tn_poll(t);
        while (at->index_ < (size_t)s->groups * GROUP_CELLS) {
            size_t cell = at->index_++;
            at->value = follow_moves(t, at->table_, (place){s, cell, tn_load(t, value_at(t, s, cell))}).held;
            if (!is_value(at->value))
                continue;
            at->key = key_in(t, s, cell, &at->length);
            if (!at->first_ || hashed_key_in(t, at->table_, s, cell).hash >= at->first_)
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
               REFS(offsetof(tn_map_bookmark, table), offsetof(tn_map_bookmark, segment))}};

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
