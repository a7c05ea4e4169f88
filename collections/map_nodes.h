/* The parts of a tn_map, and the protocol by which threads share them.
 *
 *     map -> table -> directory -> ... -> segment -> entry -> value
 *
 * The directories are a trie on the top bits of a key's hash. Its leaves are segments: open-addressed tables
 * of a bounded size. An entry has a key, and the slot for its value. Entries are never copied, so putting,
 * removing and putting back are each one CAS on that slot, whatever is happening to the trie meanwhile.
 *
 *     an entry's value:      value <-> NULL -> RETIRED
 *     a segment's slot:      NULL -> entry, or NULL -> FROZEN
 *     a directory's slot:    node -> node, or node -> node + FROZEN
 *
 * A new key goes in the first empty slot that its probe meets. No slot is ever emptied, so two threads that
 * add the same key race for the same slot, and a segment has at most one entry for it.
 *
 * A node grows, shrinks, splits and merges in one way: it is rebuilt (map_rebuild.c). That freezes it,
 * retires its entries that have no value, and replaces it by one CAS with a node that has the others. A
 * writer that meets something frozen or retired does the rebuilding itself, so nobody waits for anybody.
 *
 * Readers ignore all this. The segment that one reaches was in the trie at some time during the call, and had
 * the key's entry then if there was one. If that has a value now, it is still the key's entry. If it has
 * none, or there is no entry, then the key was absent at some time since.
 *
 * Clearing drops the table. The calls that are still using it take effect, in their own order, just before.
 */
#pragma once

#include "counter.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    FANOUT_BITS = SIZED(5, 1),
    FANOUT = 1 << FANOUT_BITS,
    MOST_DEPTH = 8, /* of a segment; the hash's bits below those choose its tag and its group */
    GROUP_SLOTS = 7,
    GROUP_FULL = 6,  /* a segment with this many entries to a group is rebuilt before it takes another */
    GROUP_ROOMY = 4, /* and a new one has at most this many */
    SAMPLED_GROUPS = SIZED(8, 2),
    MOST_ENTRIES = SIZED(1024, 11), /* of a new segment. More than that make a directory */
};

/* The marks of a reference to a node. */
enum { DIRECTORY = 2, FROZEN = 4 };

#define RETIRED ((void *)2)

typedef struct entry {
    slot value;
    char key[];
} entry;

/* Its slots fill in order. Each then gets a byte of `tags`, with its top bit set and seven bits of the hash,
 * so that a probe seldom looks at another key. A slot whose byte is still zero must be looked at. */
typedef struct group {
    _Atomic uint64_t tags;
    TN_REF(entry) slots[GROUP_SLOTS];
} group;

typedef struct segment {
    char padding[LINE_PADDING]; /* every reader needs the length, which is in the header */
    /* These only decide when to rebuild. The last misses what is written during a rebuilding. */
    _Atomic int32_t entries, sampled_entries, sampled_values;
    group groups[]; /* a power of two */
} segment;

typedef struct table {
    slot root;
    uint64_t salt; /* odd. Without it, one map's order would fill another's segments one at a time */
    _Atomic size_t likely_groups; /* of the latest segment. Hashes are even, so the others are much like it */
    counter keys;                 /* changed after the fact, so it may be negative for a moment */
} table;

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
    return (hash & 0x7f) | 0x80;
}

static inline size_t home_of(uint64_t hash) {
    return hash >> 7;
}

static inline size_t branch_of(uint64_t hash, unsigned depth) {
    return hash >> (64 - FANOUT_BITS * (depth + 1)) & (FANOUT - 1);
}

/* A large segment counts the values of only one key in this many, so that writers seldom share its line. */
static inline size_t sampling_interval(const segment *s) {
    return (tn_length(s) + SAMPLED_GROUPS - 1) / SAMPLED_GROUPS;
}

static inline bool is_sampled(const segment *s, uint64_t hash) {
    return (hash >> 16 & (sampling_interval(s) - 1)) == 0;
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

/* The segment for a hash, and its depth. */
ALWAYS_INLINE segment *find_segment(tn_thread *t, table *in, uint64_t hash, unsigned *depth) {
    void *node = tn_load(t, &in->root);
    for (*depth = 0; has_mark(node, DIRECTORY); ++*depth)
        node = tn_load(t, (slot *)without_marks(node) + branch_of(hash, *depth));
    segment *s = without_marks(node);
    if (*depth) { /* its length may be a cache miss away, and the group need not wait for that */
        size_t index = home_of(hash) & (atomic_load_explicit(&in->likely_groups, memory_order_relaxed) - 1);
        uintptr_t likely = (uintptr_t)s->groups + index * sizeof(group);
        __builtin_prefetch((void *)likely);
        __builtin_prefetch((void *)(likely + sizeof(group) - 1));
    }
    return s;
}

#pragma GCC visibility push(hidden)

/* NULL for lack of memory, as these are false. */
segment *tn_map_segment_(tn_thread *t, size_t entries);

/* Makes sure that `stuck`, which is the segment for the hash or was, is so no longer. */
bool tn_map_rebuild_(tn_thread *t, table *in, uint64_t hash, segment *stuck);

/* The same for a segment that has few values left, and then for each directory above it that has few. */
void tn_map_shrink_(tn_thread *t, table *in, uint64_t hash, segment *sparse);

#pragma GCC visibility pop
