/* Replacing a node of a tn_map. map_nodes.h has the protocol. */
#include "map_nodes.h"

static tn_static_type directory_type = {.layout = {.name = "tn_map directory",
                                                   .element_size = sizeof(slot),
                                                   .element_refs = OFFSETS(0),
                                                   .element_ref_count = 1}};
static tn_static_type segment_type = {.layout = {.name = "tn_map segment",
                                                 .size = sizeof(segment),
                                                 .element_size = sizeof(group),
                                                 .element_refs = OFFSETS(8, 16, 24, 32, 40, 48, 56),
                                                 .element_ref_count = GROUP_SLOTS}};
_Static_assert(offsetof(group, slots) == 8 && sizeof(group) == 64, "the offsets above");

segment *tn_map_segment_(tn_thread *t, size_t entries) {
    size_t groups = 1;
    while (groups * GROUP_ROOMY < entries)
        groups *= 2;
    return NEW(t, segment_type, groups);
}

/* Returns what the slot holds for good. In a segment that may be an entry, which needs no mark. */
static void *freeze_slot(tn_thread *t, slot *place, bool in_directory) {
    for (;;) {
        void *held = tn_load(t, place);
        if (has_mark(held, FROZEN) || (held && !in_directory) ||
            tn_cas(t, place, held, with_mark(held, FROZEN)))
            return held;
    }
}

/* Returns how many entries it has not retired. Another rebuilder may yet retire more of them. */
static size_t freeze(tn_thread *t, void *node) {
    size_t kept = 0;
    if (has_mark(node, DIRECTORY)) {
        for (size_t i = 0; i < FANOUT; i++)
            kept += freeze(t, freeze_slot(t, (slot *)without_marks(node) + i, /*in_directory=*/true));
        return kept;
    }
    segment *s = without_marks(node);
    /* Each CAS below would wait for the cache misses before it, one entry at a time. */
    for (group *g = s->groups, *end = g + tn_length(s); g < end; g++)
        for (size_t i = 0; i < GROUP_SLOTS; i++)
            __builtin_prefetch(tn_load(t, &g->slots[i]));
    for (group *g = s->groups, *end = g + tn_length(s); g < end; g++)
        for (size_t i = 0; i < GROUP_SLOTS; i++) {
            entry *e = freeze_slot(t, (slot *)&g->slots[i], /*in_directory=*/false);
            if (!is_value(e))
                break;
            if (!tn_load(t, &e->value))
                tn_cas(t, &e->value, NULL, RETIRED);
            kept += tn_load(t, &e->value) != RETIRED;
        }
    return kept;
}

typedef struct builder {
    const table *table;
    unsigned depth;
    size_t counts[FANOUT];
    segment *segments[FANOUT]; /* a directory's children, or one segment over and over */
} builder;

typedef enum pass { COUNT, FILL } pass;

static inline void add_unshared(_Atomic int32_t *count, int32_t amount) {
    atomic_init(count, atomic_load_explicit(count, memory_order_relaxed) + amount);
}

/* The segment is not yet shared. */
static inline void add(tn_thread *t, segment *s, entry *e, uint64_t hash) {
    add_unshared(&s->entries, 1);
    add_unshared(&s->sampled_entries, is_sampled(s, hash));
    add_unshared(&s->sampled_values, is_sampled(s, hash));
    for (size_t index = home_of(hash), mask = tn_length(s) - 1;; index++) {
        group *g = &s->groups[index & mask];
        uint64_t tags = atomic_load_explicit(&g->tags, memory_order_relaxed);
        int filled = __builtin_ctzll(~tags & 0x8080808080808080) / 8;
        if (filled < GROUP_SLOTS) {
            atomic_init(&g->tags, tags | tag_of(hash) << 8 * filled);
            tn_store(t, &g->slots[filled], e);
            return;
        }
    }
}

/* Goes through the entries of a frozen node that are not retired. */
static void visit(tn_thread *t, builder *b, void *node, pass purpose) {
    if (has_mark(node, DIRECTORY)) {
        for (size_t i = 0; i < FANOUT; i++)
            visit(t, b, tn_load(t, (slot *)without_marks(node) + i), purpose);
        return;
    }
    segment *s = without_marks(node);
    for (group *g = s->groups, *end = g + tn_length(s); g < end; g++, tn_poll(t)) {
        entry *e;
        for (size_t i = 0; i < GROUP_SLOTS && is_value(e = tn_load(t, &g->slots[i])); i++) {
            if (tn_load(t, &e->value) == RETIRED)
                continue;
            uint64_t hash = hash_of(b->table, e->key, tn_length(e));
            size_t branch = branch_of(hash, b->depth);
            if (purpose == COUNT)
                b->counts[branch]++;
            else
                add(t, b->segments[branch], e, hash);
        }
    }
}

/* Freezes a node, and returns its successor or NULL. */
static void *build(tn_thread *t, table *in, void *node, unsigned depth) {
    builder b = {.table = in, .depth = depth};
    size_t kept = freeze(t, node);
    slot *directory = NULL;
    if (kept > MOST_ENTRIES && depth < MOST_DEPTH) {
        if (!(directory = NEW(t, directory_type, FANOUT)))
            return NULL;
        visit(t, &b, node, COUNT);
    }
    for (size_t i = 0; i < FANOUT; i++) {
        b.segments[i] = directory || !i ? tn_map_segment_(t, directory ? b.counts[i] : kept) : b.segments[0];
        if (!b.segments[i])
            return NULL;
        if (directory)
            tn_store(t, &directory[i], b.segments[i]);
    }
    visit(t, &b, node, FILL);
    if (atomic_load_explicit(&in->likely_groups, memory_order_relaxed) != tn_length(b.segments[0]))
        atomic_store_explicit(&in->likely_groups, tn_length(b.segments[0]), memory_order_relaxed);
    return directory ? with_mark(directory, DIRECTORY) : b.segments[0];
}

/* A node with the slot that leads to it, which was not frozen. */
typedef struct position {
    slot *slot;
    void *node;
    unsigned depth;
} position;

/* Follows a hash down to a depth, a segment, or a directory that is being frozen. */
static position descend(tn_thread *t, table *in, uint64_t hash, unsigned depth) {
    position at = {&in->root, tn_load(t, &in->root), 0};
    while (at.depth < depth && has_mark(at.node, DIRECTORY)) {
        slot *branch = (slot *)without_marks(at.node) + branch_of(hash, at.depth);
        void *child = tn_load(t, branch);
        if (has_mark(child, FROZEN))
            break;
        at = (position){branch, child, at.depth + 1};
    }
    return at;
}

/* If the CAS fails, another thread has replaced the node or is replacing its parent. */
static bool replace(tn_thread *t, table *in, position at) {
    void *successor = build(t, in, at.node, at.depth);
    if (successor)
        tn_cas(t, at.slot, at.node, successor);
    return successor != NULL;
}

bool tn_map_rebuild_(tn_thread *t, table *in, uint64_t hash, segment *stuck) {
    for (;;) {
        position at = descend(t, in, hash, MOST_DEPTH);
        if (!has_mark(at.node, DIRECTORY) && at.node != stuck)
            return true;
        if (!replace(t, in, at))
            return false;
    }
}

static bool is_sparse_directory(tn_thread *t, void *node) {
    if (!has_mark(node, DIRECTORY))
        return false;
    int64_t values = 0;
    for (size_t i = 0; i < FANOUT && values <= MOST_ENTRIES / 4; i++) {
        void *child = tn_load(t, (slot *)without_marks(node) + i);
        if (has_mark(child, DIRECTORY))
            return false;
        segment *s = without_marks(child);
        values +=
            atomic_load_explicit(&s->sampled_values, memory_order_relaxed) * (int64_t)sampling_interval(s);
    }
    return values <= MOST_ENTRIES / 4;
}

void tn_map_shrink_(tn_thread *t, table *in, uint64_t hash, segment *sparse) {
    if (!tn_map_rebuild_(t, in, hash, sparse))
        return;
    for (unsigned depth = descend(t, in, hash, MOST_DEPTH).depth; depth > 0; depth--) {
        position parent = descend(t, in, hash, depth - 1);
        if (!is_sparse_directory(t, parent.node) || !replace(t, in, parent))
            return;
    }
}
