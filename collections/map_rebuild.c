/* Replacing a node of a tn_map. map_nodes.h has the protocol. */
#include "map_nodes.h"

/* A new segment has this many cells for each hundred keys, so it takes half as many keys again. */
enum { CELLS_PERCENT = 170 };
enum { MOST_KEY_BYTES = SIZED(48 << 10, 384) }; /* that a new segment is made for. More make a directory */
enum { PATIENCE = SIZED(256, 0) };              /* spins, in which a running rebuilder shows a sign of life */

/* What a long key costs beside its bytes: a header, a slot, and as much again for its cache miss and tracing.
 */
enum { LONG_KEY_COST = 48 };

static tn_static_type directory_type = {.layout = {.name = "tn_map directory", SLOT_ELEMENTS}};
static tn_static_type values_type = {.layout = {.name = "tn_map values", SLOT_ELEMENTS}};
static tn_static_type long_keys_type = {.layout = {.name = "tn_map long keys", SLOT_ELEMENTS}};
static tn_static_type key_type = {.layout = {.name = "tn_map key", .element_size = 1}};
static tn_static_type segment_type = {
    .layout = {.name = "tn_map segment",
               .size = sizeof(segment),
               .element_size = 1,
               REFS(offsetof(segment, values), offsetof(segment, long_keys), offsetof(segment, moves))}};
static tn_static_type move_type = {.layout = {.name = "tn_map move", .size = sizeof(move), REFS(0)}};
static tn_static_type move_list_type = {
    .layout = {.name = "tn_map move list",
               .size = sizeof(move_list),
               REFS(offsetof(move_list, move), offsetof(move_list, rest))}};

segment *tn_map_segment_(tn_thread *t, size_t keys, size_t width, unsigned depth) {
    size_t groups = keys * CELLS_PERCENT / 100 / GROUP_CELLS + 1;
    segment *fresh = NEW(t, segment_type, groups * (sizeof *fresh->tags + GROUP_CELLS * width));
    slot *values = fresh ? NEW(t, values_type, groups * GROUP_CELLS) : NULL;
    if (!values)
        return NULL;
    fresh->groups = (uint32_t)groups;
    fresh->width = (uint16_t)width;
    fresh->depth = (uint16_t)depth;
    tn_store(t, &fresh->values, values);
    return fresh;
}

__attribute__((noinline)) const char *tn_map_admit_long_key_(tn_thread *t, segment *s, const char *bytes,
                                                             size_t length, bool is_object) {
    if (!tn_load(t, &s->long_keys)) {
        slot *fresh = NEW(t, long_keys_type, (size_t)s->groups * GROUP_CELLS);
        if (!fresh)
            return NULL;
        tn_cas(t, &s->long_keys, NULL, fresh);
    }
    if (is_object)
        return bytes;
    char *object = NEW(t, key_type, length);
    return object ? memcpy(object, bytes, length) : NULL;
}

static inline bool is_move_from(tn_thread *t, segment *s, const void *word) {
    for (move_list *list = tn_load(t, &s->moves); list; list = tn_load(t, &list->rest))
        if (tn_load(t, &list->move) == word)
            return true;
    return false;
}

OUT_OF_LINE bool list_move(tn_thread *t, segment *s, move *m) {
    move_list *fresh = NEW(t, move_list_type, 0), *rest;
    if (!fresh)
        return false;
    tn_store(t, &fresh->move, m);
    do {
        rest = tn_load(t, &s->moves);
        tn_store(t, &fresh->rest, rest);
    } while (!tn_cas(t, &s->moves, rest, fresh));
    return true;
}

OUT_OF_LINE place follow_move(tn_thread *t, table *in, place from) {
    move *m = from.held;
    hashed_key key = hashed_key_in(t, in, from.segment, from.cell);
    void *successor = tn_load(t, &m->successor);
    segment *s = successor ? segment_below(t, successor, key.hash, m->depth) : find_segment(t, in, key.hash);
    return probe(t, s, key, &(vacancy){0});
}

ALWAYS_INLINE place current_place(tn_thread *t, table *in, segment *s, size_t cell) {
    place at = {s, cell, tn_load(t, value_at(t, s, cell))};
    while (is_move_from(t, at.segment, at.held))
        at = follow_move(t, in, at);
    return at;
}

place tn_map_follow_(tn_thread *t, table *in, segment *s, size_t cell) {
    return current_place(t, in, s, cell);
}

/* A node with the slot that leads to it, which was not frozen. */
typedef struct position {
    slot *slot;
    void *node;
    unsigned depth;
} position;

typedef struct builder {
    table *table;
    position at;
    move *move;
    size_t kept; /* the keys that have not been retired. Another rebuilder may yet retire more of them */
    bool has_dropped;
    size_t by_words[UINT8_MAX / 8 + 1], by_branch[FANOUT]; /* how many of those have each length and place */
    segment *segments[FANOUT]; /* a directory's children, or one segment over and over */
} builder;

/* Returns the key's place, which then holds either a value or something final. */
ALWAYS_INLINE place settle(tn_thread *t, table *in, segment *s, size_t cell) {
    for (;;) {
        place at = current_place(t, in, s, cell);
        if (at.held && at.held != ABSENT)
            return at;
        tn_cas(t, value_at(t, at.segment, at.cell), at.held, at.held ? RETIRED : SPOILT);
    }
}

/* Returns the slot for the key's value. Only this thread adds keys to the segment, but others may probe it.
 */
ALWAYS_INLINE slot *add_key(tn_thread *t, segment *s, hashed_key key) {
    size_t home = home_of(s, key.hash), group = home / GROUP_CELLS;
    uint64_t tags;
    while (!free_cells(tags = atomic_load_explicit(&s->tags[group], memory_order_relaxed)))
        group = next_group(s, group);
    size_t index = free_cell_near(tags, home), cell = group * GROUP_CELLS + index;
    write_key(t, s, cell, key);
    atomic_store_explicit(&s->tags[group], tags | tag_of(key.hash) << 8 * index, memory_order_release);
    count_key(s, key.hash);
    return value_at(t, s, cell);
}

/* False for lack of memory. */
ALWAYS_INLINE bool move_value(tn_thread *t, builder *b, place from) {
    hashed_key key = hashed_key_in(t, b->table, from.segment, from.cell);
    segment *s = b->segments[branch_of(key.hash, b->at.depth)];
    if (is_long(s, key.length) &&
        !(key.bytes = tn_map_admit_long_key_(t, s, key.bytes, key.length, is_long(from.segment, key.length))))
        return false;
    slot *to = add_key(t, s, key);
    for (; is_value(from.held); from = settle(t, b->table, from.segment, from.cell)) {
        if (!is_move_from(t, from.segment, b->move) && !list_move(t, from.segment, b->move))
            return false;
        tn_store(t, to, from.held);
        if (tn_cas(t, value_at(t, from.segment, from.cell), from.held, b->move))
            return true;
    }
    tn_store(t, to, RETIRED);
    return true;
}

/* Until it is, a retired key cannot come back, so the successor has room for all that are left. */
static inline bool is_overtaken(tn_thread *t, const builder *b) {
    return tn_load(t, b->at.slot) != b->at.node;
}

typedef enum pass { CLOSE, COUNT, MOVE } pass;

/* A thread that claims a cell looks at `closed` afterwards, so either it gives up or this sees its tag. */
__attribute__((flatten)) static bool visit_segment(tn_thread *t, builder *b, segment *s, pass purpose) {
    atomic_store(&s->closed, 1);
    for (size_t group = 0; group < s->groups; group++, tn_poll(t)) {
        if (group % 8 == 7)
            atomic_store_explicit(&s->closed, (uint32_t)group, memory_order_relaxed);
        for (uint64_t left = claimed_cells(s->tags[group]); left; left &= left - 1) {
            place at = settle(t, b->table, s, group * GROUP_CELLS + first_cell(left));
            if (!is_value(at.held)) {
                b->has_dropped = true;
            } else if (purpose == CLOSE) {
                b->kept++;
                b->by_words[*cell_start(at.segment, at.cell) / 8]++;
            } else if (purpose == COUNT) {
                b->by_branch[branch_of(hashed_key_in(t, b->table, at.segment, at.cell).hash, b->at.depth)]++;
            } else if (is_overtaken(t, b) || !move_value(t, b, at)) {
                return false;
            }
        }
    }
    return true;
}

/* Returns what a directory's slot holds for good. */
static void *freeze(tn_thread *t, slot *branch) {
    for (;;) {
        void *child = tn_load(t, branch);
        if (has_mark(child, FROZEN) || tn_cas(t, branch, child, with_mark(child, FROZEN)))
            return child;
    }
}

/* Only moving can fail. */
static bool visit(tn_thread *t, builder *b, void *node, pass purpose) {
    if (!has_mark(node, DIRECTORY))
        return visit_segment(t, b, without_marks(node), purpose);
    for (size_t i = 0; i < FANOUT; i++)
        if (!visit(t, b, freeze(t, (slot *)without_marks(node) + i), purpose))
            return false;
    return true;
}

/* Each word that the cells gain costs them all, and saves the keys of one length from being long. */
static size_t cheapest_width(const builder *b) {
    size_t cheapest = LEAST_WIDTH;
    int64_t saving = 0, best = 0;
    for (size_t width = LEAST_WIDTH; width < MOST_WIDTH; width += 8) {
        saving +=
            (int64_t)(b->by_words[width / 8] * (width + LONG_KEY_COST) - b->kept * 8 * CELLS_PERCENT / 100);
        if (saving > best) {
            best = saving;
            cheapest = width + 8;
        }
    }
    return cheapest;
}

/* A node with room for the keys of a closed one, or NULL. */
static void *new_successor(tn_thread *t, builder *b) {
    size_t width = cheapest_width(b);
    size_t room = b->has_dropped && is_in_small_map(b->kept, width, b->at.depth) ? 2 : 1;
    if (room * b->kept * width <= MOST_KEY_BYTES || b->at.depth == MOST_DEPTH) {
        segment *only = tn_map_segment_(t, room * b->kept, width, b->at.depth);
        for (size_t i = 0; i < FANOUT; i++)
            b->segments[i] = only;
        return only;
    }
    slot *directory = NEW(t, directory_type, FANOUT);
    if (!directory)
        return NULL;
    visit(t, b, b->at.node, COUNT);
    for (size_t i = 0; i < FANOUT; i++) {
        if (!(b->segments[i] = tn_map_segment_(t, room * b->by_branch[i], width, b->at.depth + 1)))
            return NULL;
        tn_store(t, &directory[i], b->segments[i]);
    }
    return with_mark(directory, DIRECTORY);
}

/* True too if another thread has replaced the node, or is replacing its parent. */
static bool replace(tn_thread *t, table *in, position at) {
    builder b = {.table = in, .at = at};
    visit(t, &b, at.node, CLOSE);
    void *successor = new_successor(t, &b);
    if (!successor || !(b.move = NEW(t, move_type, 0)))
        return false;
    b.move->depth = at.depth;
    tn_store(t, &b.move->successor, successor);
    if (!visit(t, &b, at.node, MOVE))
        return is_overtaken(t, &b);
    if (tn_cas(t, at.slot, at.node, successor))
        tn_store(t, &b.move->successor, NULL);
    return true;
}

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

/* A second rebuilder would end no sooner, and the loser's values would stay a move away until the next time.
 */
static void close_or_let_another_finish(tn_thread *t, segment *s) {
    for (uint32_t seen = 0, now = atomic_fetch_or(&s->closed, 1); now != seen; now = s->closed) {
        seen = now;
        spin(PATIENCE);
        tn_poll(t);
    }
}

bool tn_map_rebuild_(tn_thread *t, table *in, uint64_t hash, segment *stuck) {
    close_or_let_another_finish(t, stuck);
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
    int64_t bytes = 0;
    for (size_t i = 0; i < FANOUT && bytes <= MOST_KEY_BYTES / 4; i++) {
        void *child = tn_load(t, (slot *)without_marks(node) + i);
        if (has_mark(child, DIRECTORY))
            return false;
        segment *s = without_marks(child);
        bytes += atomic_load_explicit(&s->sampled_values, memory_order_relaxed) *
                 (int64_t)(sampling_interval(s) * s->width);
    }
    return bytes <= MOST_KEY_BYTES / 4;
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
