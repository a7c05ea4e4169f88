/* The parts of a tn_map, and the protocol by which threads share them.
 *
 *     map -> table -> directory -> ... -> segment -> value
 *
 * The directories are a trie on the top bits of a key's hash. Its leaves are segments: open-addressed tables
 * of a bounded size, or NULL where no key is left. A cell has a tag, a key and the slot for its value, so a
 * lookup waits for memory once before it has the value, and most keys give the collector no object to trace.
 * Putting, removing and putting back are each one CAS on that slot.
 *
 *     a cell's value:        NULL -> value <-> ABSENT -> RETIRED;  NULL -> SPOILT;  value -> a move
 *     a cell's tag:          0 -> a byte of the hash
 *     a directory's slot:    node -> node, or node -> node + FROZEN
 *
 * A new key claims a cell by a CAS on the tags of the first group with room, writes itself there, and takes
 * effect as it sets the value. Tags are never cleared, so the later of two threads that add one key passes
 * the other's cell. If that has no value yet it spoils it, and so a segment has at most one cell for a key.
 * Two such threads could keep spoiling each other's cells, but only by interleaving exactly, every time.
 *
 * A node grows, shrinks, splits and merges in one way: it is rebuilt (map_rebuild.c).
 *
 *  1. Its directories are frozen, its segments closed to new keys, and its ABSENT cells retired.
 *  2. Each value is written to a cell of the successor, and then replaced by the rebuilder's move. From that
 *     CAS on, the new cell is the key's, and every call follows the move there.
 *  3. One CAS puts the successor in the trie.
 *
 * Only a new key needs that to end. Its writer rebuilds the node itself if the rebuilder has stalled. It
 * takes each value from wherever that is now, and writes only to its own successor, so any number may race
 * and any may win. All other calls carry on meanwhile, and need no memory. A successor that has taken a value
 * stays until the node goes, so it is given all its memory first.
 *
 * The segment that a call reaches was in the trie at some time during it, and had a cell for the key then if
 * that was present. If the moves lead from there to a value, that is the key's value now. If they do not,
 * then the key was absent at some time since.
 *
 * Clearing drops the table. The calls that are still using it take effect, in their own order, just before.
 */
#pragma once

#include "counter.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    /* A segment's header costs a lookup a cache miss if there are many, so a split leaves them large. */
    FANOUT_BITS = SIZED(2, 1),
    FANOUT = 1 << FANOUT_BITS,
    MOST_DEPTH = 32 / FANOUT_BITS, /* of a segment; the hash's bits below those choose its tag and its cell */
    GROUP_CELLS = 8,
    GROUP_FULL = 7,   /* a segment with this many keys to a group is rebuilt before it takes another */
    LEAST_WIDTH = 16, /* of the bytes that a cell has for its key, which are whole words */
    MOST_WIDTH = 64,
};

/* The marks of a reference to a node. */
enum { DIRECTORY = 2, FROZEN = 4 };

#define SPOILT ((void *)2)
#define ABSENT ((void *)4)
#define RETIRED ((void *)6)

/* One attempt to rebuild a node. Once the successor is in the trie it is NULL here, or an old segment would
 * keep all its successors alive through every young cycle. */
typedef struct move {
    slot successor;
    unsigned depth;
} move;

/* A value may be any word, so a move is known by being in its segment's list. */
typedef struct move_list {
    TN_REF(move) move;
    TN_REF(struct move_list) rest;
} move_list;

/* The parts of its cells lie in separate arrays, which a lookup fetches together. So the tags may stay in the
 * cache, and the collector scans few cards and nothing but slots. */
typedef struct segment {
    TN_REF(slot) values;
    TN_REF(slot) long_keys; /* NULL until it has one */
    TN_REF(move_list) moves;
    uint32_t groups; /* of cells */
    uint16_t width;
    uint8_t depth;
    _Atomic bool is_overdue; /* to shrink, for lack of memory. Then every removal looks at it */
    _Atomic uint32_t
        closed; /* nonzero for good once it is. A rebuilder keeps changing it, as a sign of life */
    /* These only decide when to rebuild, so they may miss what races. A large segment counts the values of
     * only some keys, so that writers seldom take this line from readers. */
    _Atomic int32_t keys, sampled_keys, sampled_values;
    _Atomic uint64_t tags[]; /* a word for each group, and then `width` bytes for each key */
} segment;

typedef struct table {
    slot root;
    uint64_t salt; /* odd. Without it, one map's order would fill another's segments one at a time */
    counter keys;  /* changed after the fact, so it may be negative for a moment */
    _Atomic int64_t starved_at; /* its keys when shrinking found no memory, or 0 */
} table;

typedef struct hashed_key {
    const char *bytes;
    size_t length;
    uint64_t hash;
} hashed_key;

extern unsigned char tn_map_secret_[XXH3_SECRET_SIZE_MIN] __attribute__((visibility("hidden")));

__attribute__((unused)) OUT_OF_LINE uint64_t hash_long(const void *key, size_t length) {
    return XXH3_64bits_withSecret(key, length, tn_map_secret_, sizeof tn_map_secret_);
}

/* Only the few instructions for a short key are worth inlining. */
__attribute__((flatten)) static inline uint64_t hash_of(const table *in, const void *key, size_t length) {
    return in->salt * (length <= 16
                           ? XXH3_64bits_withSecret(key, length, tn_map_secret_, sizeof tn_map_secret_)
                           : hash_long(key, length));
}

static inline uint64_t tag_of(uint64_t hash) {
    return (hash & 0xff) + !(hash & 0xff);
}

/* The cell that a key takes if it can. Otherwise it takes the next free one of that group, or of a later. */
static inline size_t home_of(const segment *s, uint64_t hash) {
    return (hash >> 8 & 0xffffff) * s->groups * GROUP_CELLS >> 24;
}

static inline size_t next_group(const segment *s, size_t group) {
    return group + 1 < s->groups ? group + 1 : 0;
}

static inline size_t branch_of(uint64_t hash, unsigned depth) {
    return hash << FANOUT_BITS * depth >> (64 - FANOUT_BITS);
}

/* One key in this many is sampled: a power of two that leaves a few groups' worth. */
static inline size_t sampling_interval(const segment *s) {
    return (size_t)1 << (63 - __builtin_clzll(s->groups / SIZED(8, 1) | 1));
}

static inline bool is_sampled(const segment *s, uint64_t hash) {
    return (hash >> 8 & (sampling_interval(s) - 1)) == 0;
}

/* Hashes are even, so a node tells the size of the whole. A small map spares room for the keys that were
 * removed, since one that comes back then finds its cell. */
static inline bool is_in_small_map(size_t keys, size_t key_bytes, unsigned depth) {
    return keys * (sizeof(slot) + key_bytes) < (size_t)SIZED(256 << 10, 512) >> FANOUT_BITS * depth;
}

static inline void add_roughly(_Atomic int32_t *count, int32_t amount) {
    atomic_store_explicit(count, atomic_load_explicit(count, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

static inline void count_key(segment *s, uint64_t hash) {
    add_roughly(&s->keys, 1);
    if (is_sampled(s, hash)) {
        add_roughly(&s->sampled_keys, 1);
        add_roughly(&s->sampled_values, 1);
    }
}

/* A set of a group's cells has the top bit of a byte for each. */
#define EACH_BYTE UINT64_C(0x0101010101010101)

static inline uint64_t claimed_cells(uint64_t tags) {
    return (((tags & 0x7f * EACH_BYTE) + 0x7f * EACH_BYTE) | tags) & 0x80 * EACH_BYTE;
}

static inline uint64_t free_cells(uint64_t tags) {
    return claimed_cells(tags) ^ 0x80 * EACH_BYTE;
}

static inline size_t first_cell(uint64_t set) {
    return (size_t)__builtin_ctzll(set) / 8;
}

/* The group must have one. */
static inline size_t free_cell_near(uint64_t tags, size_t home) {
    uint64_t later = free_cells(tags) & UINT64_MAX << home % GROUP_CELLS * 8;
    return first_cell(later ? later : free_cells(tags));
}

static inline bool has_mark(const void *word, uintptr_t mark) {
    return (uintptr_t)word & mark;
}

static inline void *with_mark(void *word, uintptr_t mark) {
    return (void *)((uintptr_t)word | mark);
}

static inline void *without_marks(void *word) {
    return (void *)((uintptr_t)word & ~(uintptr_t)MARKS);
}

/* The leaf for a hash below a node. `*depth` is the node's, and then the leaf's. */
ALWAYS_INLINE segment *segment_below(tn_thread *t, void *node, uint64_t hash, unsigned *depth) {
    for (hash <<= FANOUT_BITS * *depth; has_mark(node, DIRECTORY); hash <<= FANOUT_BITS, ++*depth)
        node = tn_load(t, (slot *)without_marks(node) + branch_of(hash, 0));
    return without_marks(node);
}

ALWAYS_INLINE segment *find_segment(tn_thread *t, table *in, uint64_t hash) {
    return segment_below(t, tn_load(t, &in->root), hash, &(unsigned){0});
}

static inline slot *value_at(tn_thread *t, segment *s, size_t cell) {
    return tn_load(t, &s->values) + cell;
}

/* A cell's first byte is its key's length, or 255 for any more. The key lies at its end, which aligns it as
 * well as its length is. One that does not fit is long: it is an object, and its hash lies there instead. */
static inline unsigned char *cell_start(segment *s, size_t cell) {
    return (unsigned char *)&s->tags[s->groups] + cell * s->width;
}

static inline char *last_bytes(segment *s, size_t cell, size_t count) {
    return (char *)cell_start(s, cell) + s->width - count;
}

static inline unsigned char length_byte(size_t length) {
    return (unsigned char)(length < UINT8_MAX ? length : UINT8_MAX);
}

static inline bool is_long(const segment *s, size_t length) {
    return length >= s->width;
}

/* A long key's bytes must be its object's, and the segment must have admitted such keys. */
ALWAYS_INLINE void write_key(tn_thread *t, segment *s, size_t cell, hashed_key key) {
    *cell_start(s, cell) = length_byte(key.length);
    if (is_long(s, key.length)) {
        memcpy(last_bytes(s, cell, sizeof key.hash), &key.hash, sizeof key.hash);
        tn_store(t, tn_load(t, &s->long_keys) + cell, key.bytes);
    } else if (key.length >= 8 && key.length <= 16) {
        memcpy(last_bytes(s, cell, key.length), key.bytes, 8);
        memcpy(last_bytes(s, cell, 8), key.bytes + key.length - 8, 8);
    } else {
        copy_bytes(last_bytes(s, cell, key.length), key.bytes, key.length);
    }
}

/* The key of a cell that has had a value. */
ALWAYS_INLINE const char *key_in(tn_thread *t, segment *s, size_t cell, size_t *length) {
    *length = *cell_start(s, cell);
    if (!is_long(s, *length))
        return last_bytes(s, cell, *length);
    const char *object = tn_load(t, tn_load(t, &s->long_keys) + cell);
    if (*length == UINT8_MAX)
        *length = tn_length(object);
    return object;
}

ALWAYS_INLINE hashed_key hashed_key_in(tn_thread *t, const table *in, segment *s, size_t cell) {
    hashed_key key;
    key.bytes = key_in(t, s, cell, &key.length);
    if (is_long(s, key.length))
        memcpy(&key.hash, last_bytes(s, cell, sizeof key.hash), sizeof key.hash);
    else
        key.hash = hash_of(in, key.bytes, key.length);
    return key;
}

ALWAYS_INLINE bool has_key(tn_thread *t, segment *s, size_t cell, hashed_key key) {
    size_t length;
    const char *held = key_in(t, s, cell, &length);
    if (length != key.length)
        return false;
    /* Keys of one or two words are common, and a call would cost more than the rest of a lookup. */
    if (length >= 8 && length <= 16)
        return !memcmp(held, key.bytes, 8) && !memcmp(held + length - 8, key.bytes + length - 8, 8);
    return !compare_bytes(held, length, key.bytes, length);
}

/* A cell, with what its value's slot held. A key that has no cell holds RETIRED. */
typedef struct place {
    segment *segment;
    size_t cell;
    void *held;
} place;

/* Where a probe that found no cell ended. */
typedef struct vacancy {
    _Atomic uint64_t *group; /* NULL if they are all full */
    uint64_t tags;
    slot *rival; /* of a cell that has the key's tag, and had no value yet */
} vacancy;

ALWAYS_INLINE place probe(tn_thread *t, segment *s, hashed_key key, vacancy *end) {
    slot *values = tn_load(t, &s->values);
    size_t home = home_of(s, key.hash), first = home / GROUP_CELLS, group = first;
    __builtin_prefetch(&values[home]);
    __builtin_prefetch(cell_start(s, home));
    __builtin_prefetch(cell_start(s, home) + 64);
    if (__builtin_expect(is_long(s, key.length), 0))
        __builtin_prefetch((void *)((uintptr_t)tn_load(t, &s->long_keys) + home * sizeof(slot)));
    *end = (vacancy){0};
    do {
        uint64_t tags = atomic_load_explicit(&s->tags[group], memory_order_acquire);
        for (uint64_t left = free_cells(tags ^ tag_of(key.hash) * EACH_BYTE); left; left &= left - 1) {
            size_t cell = group * GROUP_CELLS + first_cell(left);
            void *held = tn_load(t, &values[cell]);
            if (!held)
                end->rival = &values[cell];
            else if (held != SPOILT && has_key(t, s, cell, key))
                return (place){s, cell, held};
        }
        if (free_cells(tags)) {
            end->group = &s->tags[group];
            end->tags = tags;
            break;
        }
    } while ((group = next_group(s, group)) != first);
    return (place){s, 0, RETIRED};
}

#pragma GCC visibility push(hidden)

/* A segment with room for this many keys. NULL for lack of memory, as these are false. */
segment *tn_map_segment_(tn_thread *t, size_t keys, size_t width, unsigned depth);

/* Makes sure that `stuck`, which is the leaf for the hash or was, is so no longer. */
bool tn_map_rebuild_(tn_thread *t, table *in, uint64_t hash, segment *stuck);

/* The same for a segment that has few values left, and then for each directory above it that has few. */
void tn_map_shrink_(tn_thread *t, table *in, uint64_t hash, segment *sparse);

place tn_map_follow_(tn_thread *t, table *in, segment *s, size_t cell);

/* Makes sure that the segment has an array for long keys, and makes the key's object for that. */
const char *tn_map_admit_long_key_(tn_thread *t, segment *s, const char *bytes, size_t length);

#pragma GCC visibility pop

/* Where a key's value is now, given a place that has been the key's. */
ALWAYS_INLINE place follow_moves(tn_thread *t, table *in, place at) {
    if (__builtin_expect(tn_load(t, &at.segment->moves) != NULL, 0) && is_value(at.held))
        return tn_map_follow_(t, in, at.segment, at.cell);
    return at;
}
