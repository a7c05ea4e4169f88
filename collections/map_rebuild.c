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
    fresh->depth = (uint8_t)depth;
    tn_store(t, &fresh->values, values);
    return fresh;
}

static bool add_long_key_array(tn_thread *t, segment *s) {
    if (tn_load(t, &s->long_keys))
        return true;
    slot *fresh = NEW(t, long_keys_type, (size_t)s->groups * GROUP_CELLS);
    if (fresh)
        tn_cas(t, &s->long_keys, NULL, fresh);
    return fresh;
}

__attribute__((noinline)) const char *tn_map_admit_long_key_(tn_thread *t, segment *s, const char *bytes,
                                                             size_t length) {
    char *object = add_long_key_array(t, s) ? NEW(t, key_type, length) : NULL;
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
    segment *s = successor ? segment_below(t, successor, key.hash, &(unsigned){m->depth})
                           : find_segment(t, in, key.hash);
    return s ? probe(t, s, key, &(vacancy){0}) : (place){from.segment, 0, RETIRED};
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
    size_t kept;   /* the keys that have not been retired. Another rebuilder may yet retire more of them */
    size_t widest; /* of the old segments */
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

static inline bool becomes_long(const builder *b, const segment *old, size_t length) {
    return is_long(b->segments[0], length) && !is_long(old, length);
}

/* A key that becomes long takes its new cell early, which keeps its object. False for lack of memory. */
ALWAYS_INLINE bool admit_key(tn_thread *t, builder *b, segment *old, size_t cell) {
    if (!becomes_long(b, old, *cell_start(old, cell)))
        return true;
    hashed_key key = hashed_key_in(t, b->table, old, cell);
    segment *s = b->segments[branch_of(key.hash, b->at.depth)];
    if (!(key.bytes = tn_map_admit_long_key_(t, s, key.bytes, key.length)))
        return false;
    tn_store(t, add_key(t, s, key), RETIRED);
    return true;
}

/* The key is that of the old cell, and `from` has its value now. False if it cannot list the move. */
ALWAYS_INLINE bool move_value(tn_thread *t, builder *b, segment *old, size_t cell, place from) {
    hashed_key key = hashed_key_in(t, b->table, old, cell);
    segment *s = b->segments[branch_of(key.hash, b->at.depth)];
    bool has_cell = becomes_long(b, old, key.length);
    slot *to = has_cell ? value_at(t, s, probe(t, s, key, &(vacancy){0}).cell) : add_key(t, s, key);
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

typedef enum pass { CLOSE, COUNT, ADMIT, MOVE } pass;

/* A thread that claims a cell looks at `closed` afterwards, so either it gives up or this sees its tag. */
__attribute__((flatten)) static bool visit_segment(tn_thread *t, builder *b, segment *s, pass purpose) {
    atomic_store(&s->closed, 1);
    b->widest = s->width > b->widest ? s->width : b->widest;
    for (size_t group = 0; group < s->groups; group++, tn_poll(t)) {
        if (group % 8 == 7)
            atomic_store_explicit(&s->closed, (uint32_t)group, memory_order_relaxed);
        for (uint64_t left = claimed_cells(s->tags[group]); left; left &= left - 1) {
            size_t cell = group * GROUP_CELLS + first_cell(left);
            place at = settle(t, b->table, s, cell);
            if (!is_value(at.held)) {
                b->has_dropped = true;
            } else if (purpose == CLOSE) {
                b->kept++;
                b->by_words[*cell_start(at.segment, at.cell) / 8]++;
            } else if (purpose == COUNT) {
                b->by_branch[branch_of(hashed_key_in(t, b->table, at.segment, at.cell).hash, b->at.depth)]++;
            } else if (is_overtaken(t, b) ||
                       !(purpose == ADMIT ? admit_key(t, b, s, cell) : move_value(t, b, s, cell, at))) {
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

/* Only admitting and moving can fail. */
static bool visit(tn_thread *t, builder *b, void *node, pass purpose) {
    if (!has_mark(node, DIRECTORY))
        return !without_marks(node) || visit_segment(t, b, without_marks(node), purpose);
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

/* Gives the successor all that its long keys need. Only a narrower one has to make objects for any. */
static bool admit_long_keys(tn_thread *t, builder *b) {
    size_t width = b->segments[0]->width, short_keys = 0;
    for (size_t words = 0; words < width / 8; words++)
        short_keys += b->by_words[words];
    if (short_keys == b->kept)
        return true;
    for (size_t i = 0; i < FANOUT; i++)
        if (!add_long_key_array(t, b->segments[i]))
            return false;
    return width >= b->widest || visit(t, b, b->at.node, ADMIT);
}

/* True too if another thread has replaced the node, or is replacing its parent. A node with no values becomes
 * NULL, which needs no memory, so a map that has filled the heap can be emptied. NULL becomes a segment. */
static bool replace(tn_thread *t, table *in, position at) {
    builder b = {.table = in, .at = at};
    visit(t, &b, at.node, CLOSE);
    if (at.node && !b.kept) {
        tn_cas(t, at.slot, at.node, NULL);
        return true;
    }
    void *successor = new_successor(t, &b);
    if (!successor || !(b.move = NEW(t, move_type, 0)))
        return false;
    b.move->depth = at.depth;
    tn_store(t, &b.move->successor, successor);
    if (!admit_long_keys(t, &b) || !visit(t, &b, at.node, MOVE))
        return is_overtaken(t, &b);
    if (atomic_load_explicit(&in->starved_at, memory_order_relaxed))
        atomic_store_explicit(&in->starved_at, 0, memory_order_relaxed);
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
    if (stuck)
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
        if (s)
            bytes += atomic_load_explicit(&s->sampled_values, memory_order_relaxed) *
                     (int64_t)(sampling_interval(s) * s->width);
    }
    return bytes <= MOST_KEY_BYTES / 4;
}

/* False for lack of memory. */
static bool merge_upwards(tn_thread *t, table *in, uint64_t hash) {
    for (unsigned depth = descend(t, in, hash, MOST_DEPTH).depth; depth > 0; depth--) {
        position parent = descend(t, in, hash, depth - 1);
        if (!is_sparse_directory(t, parent.node))
            break;
        if (!replace(t, in, parent))
            return false;
    }
    return true;
}

/* It starts from the hash's cell, so that it is quick too for keys that are removed in a cursor's order. */
static bool has_values(tn_thread *t, table *in, segment *s, uint64_t hash) {
    size_t cells = (size_t)s->groups * GROUP_CELLS, home = home_of(s, hash);
    for (size_t i = 0; i < cells; i++)
        if (is_value(current_place(t, in, s, (home + i) % cells).held))
            return true;
    return false;
}

/* An allocation that fails has cost a full collection. So after one, a map only drops its empty segments,
 * until it has lost half of its keys or a writer has found memory. */
void tn_map_shrink_(tn_thread *t, table *in, uint64_t hash, segment *sparse) {
    int64_t keys = counter_sum(t, &in->keys);
    int64_t starved_at = atomic_load_explicit(&in->starved_at, memory_order_relaxed);
    if (!starved_at || 2 * keys <= starved_at) {
        if (tn_map_rebuild_(t, in, hash, sparse) && merge_upwards(t, in, hash))
            return;
        atomic_store_explicit(&in->starved_at, keys, memory_order_relaxed);
    }
    sparse->is_overdue = true;
    if (!has_values(t, in, sparse, hash))
        tn_map_rebuild_(t, in, hash, sparse);
}
