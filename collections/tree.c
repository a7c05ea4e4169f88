/* tn_tree: a B+ tree that is changed by copying the path to a key. No node is written once it is in a
 * version.
 *
 * Every node is an array of pairs in the order of their keys. A leaf pairs keys with values, and any other
 * node pairs each child with the least key under it. A node but the root has from LEAST_PAIRS to MOST_PAIRS
 * of them. */
#include "common.h"

enum { LEAST_PAIRS = 4, MOST_PAIRS = 16 };

typedef struct pair {
    TN_REF(tn_string) key;
    slot below;
} pair;

struct tn_tree {
    TN_REF(pair) root; /* NULL if it is empty */
    size_t count;
    unsigned height; /* of the root above the leaves */
};

static tn_static_type tree_type = {.layout = {.name = "tn_tree", .size = sizeof(tn_tree), REFS(0)}};
static tn_static_type node_type = {
    .layout = {.name = "tn_tree node",
               .element_size = sizeof(pair),
               .element_refs = OFFSETS(offsetof(pair, key), offsetof(pair, below)),
               .element_ref_count = 2}};

/* A place between keys. */
typedef struct cut {
    const void *key;
    size_t length;
    enum { BEFORE, AFTER, AFTER_EXTENSIONS } side; /* the last: after every key that begins with this one */
} cut;

static inline int compare_key(tn_thread *t, pair *p, cut at) {
    tn_string *key = tn_load(t, &p->key);
    size_t length = tn_length(key);
    if (at.side == AFTER_EXTENSIONS && length > at.length)
        length = at.length;
    return compare_bytes(key, length, at.key, at.length);
}

static inline size_t pairs_before(tn_thread *t, pair *node, cut at) {
    size_t low = 0, high = tn_length(node);
    while (low < high) {
        size_t middle = (low + high) / 2;
        int order = compare_key(t, &node[middle], at);
        if (order == 0 && at.side != AFTER_EXTENSIONS)
            return middle + (at.side == AFTER);
        if (order <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* A pair of a leaf, or none if the leaf is NULL. */
typedef struct tn_tree_place_ place;

static pair *pair_at(place p) {
    return (pair *)p.leaf + p.index;
}

static place last_before(tn_thread *t, tn_tree *tree, cut at) {
    pair *node = tn_load(t, &tree->root);
    for (unsigned height = tree->height;; height--) {
        size_t before = node ? pairs_before(t, node, at) : 0;
        if (!before)
            return (place){0};
        if (!height)
            return (place){node, before - 1};
        node = tn_load(t, &node[before - 1].below);
    }
}

static place first_after(tn_thread *t, tn_tree *tree, cut at) {
    pair *node = tn_load(t, &tree->root),
         *later = NULL; /* the nearest subtree that is wholly after the cut */
    if (!node)
        return (place){0};
    unsigned later_height = 0;
    for (unsigned height = tree->height; height; height--) {
        size_t before = pairs_before(t, node, at), child = before ? before - 1 : 0;
        if (child + 1 < tn_length(node)) {
            later = tn_load(t, &node[child + 1].below);
            later_height = height - 1;
        }
        node = tn_load(t, &node[child].below);
    }
    size_t before = pairs_before(t, node, at);
    if (before < tn_length(node))
        return (place){node, before};
    for (; later_height; later_height--)
        later = tn_load(t, &later->below);
    return (place){later, 0};
}

tn_tree *tn_tree_new(tn_thread *t) {
    return NEW(t, tree_type, 0);
}

size_t tn_tree_count(tn_thread *t, tn_tree *tree) {
    (void)t;
    return tree->count;
}

void *tn_tree_get(tn_thread *t, tn_tree *tree, const void *key, size_t length) {
    tn_poll(t);
    cut at = {key, length, AFTER};
    place found = last_before(t, tree, at);
    return found.leaf && compare_key(t, pair_at(found), at) == 0 ? tn_load(t, &pair_at(found)->below) : NULL;
}

/* The pairs of a node that is being rewritten, which may be too many or too few. One draft serves each level
 * in turn, from the leaf up. */
typedef struct draft {
    size_t count;
    struct {
        tn_string *key;
        void *below;
    } pairs[LEAST_PAIRS + MOST_PAIRS];
} draft;

static inline void draft_add(draft *d, tn_string *key, const void *below) {
    d->pairs[d->count].key = key;
    d->pairs[d->count++].below = (void *)below;
}

/* Inserts some of a node's pairs, from `first` to before `end`. */
static void draft_insert(tn_thread *t, draft *d, size_t index, pair *node, size_t first, size_t end) {
    size_t moved = d->count - index;
    memmove(&d->pairs[index + end - first], &d->pairs[index], moved * sizeof *d->pairs);
    d->count = index;
    for (size_t i = first; i < end; i++)
        draft_add(d, tn_load(t, &node[i].key), tn_load(t, &node[i].below));
    d->count += moved;
}

/* Makes a node of the draft, or two if it is too long, and leaves the parent's pairs for those in its place.
 */
static bool draft_seal(tn_thread *t, draft *d) {
    size_t count = d->count, step = count > MOST_PAIRS ? (count + 1) / 2 : count;
    d->count = 0;
    for (size_t first = 0; first < count; first += step) {
        size_t length = count - first < step ? count - first : step;
        pair *node = NEW(t, node_type, length);
        if (!node)
            return false;
        for (size_t i = 0; i < length; i++) {
            tn_store(t, &node[i].key, d->pairs[first + i].key);
            tn_store(t, &node[i].below, d->pairs[first + i].below);
        }
        draft_add(d, d->pairs[first].key, node);
    }
    return true;
}

typedef struct edit {
    cut at;
    const void *value;
    size_t count; /* of the new version */
    draft draft;
} edit;

typedef enum outcome { EDITED, UNCHANGED, NO_MEMORY } outcome;

/* The leaf of an empty tree is NULL. */
static outcome edit_leaf(tn_thread *t, edit *e, pair *leaf) {
    size_t after = leaf ? pairs_before(t, leaf, e->at) : 0;
    bool found = after && compare_key(t, &leaf[after - 1], e->at) == 0;
    if (e->value == (found ? tn_load(t, &leaf[after - 1].below) : NULL))
        return UNCHANGED;
    draft_insert(t, &e->draft, 0, leaf, 0, after - found);
    if (e->value) {
        tn_string *key = found ? tn_load(t, &leaf[after - 1].key) : tn_string_new(t, e->at.key, e->at.length);
        if (!key)
            return NO_MEMORY;
        draft_add(&e->draft, key, e->value);
    }
    draft_insert(t, &e->draft, e->draft.count, leaf, after, leaf ? tn_length(leaf) : 0);
    e->count = e->count - found + (e->value != NULL);
    return EDITED;
}

/* Leaves the node's new pairs in the draft. */
static outcome edit_node(tn_thread *t, edit *e, pair *node, unsigned height) {
    if (!height)
        return edit_leaf(t, e, node);
    size_t before = pairs_before(t, node, e->at), first = before ? before - 1 : 0, end = first + 1;
    outcome result = edit_node(t, e, tn_load(t, &node[first].below), height - 1);
    if (result != EDITED)
        return result;
    draft *d = &e->draft;
    if (d->count < LEAST_PAIRS) {
        bool leftward = first > 0;
        size_t beside = leftward ? --first : end++;
        pair *sibling = tn_load(t, &node[beside].below);
        draft_insert(t, d, leftward ? 0 : d->count, sibling, 0, tn_length(sibling));
    }
    if (!draft_seal(t, d))
        return NO_MEMORY;
    draft_insert(t, d, 0, node, 0, first);
    draft_insert(t, d, d->count, node, end, tn_length(node));
    return EDITED;
}

tn_tree *tn_tree_put(tn_thread *t, tn_tree *tree, const void *key, size_t length, const void *value) {
    edit e = {.at = {key, length, AFTER}, .value = value, .count = tree->count};
    outcome result = edit_node(t, &e, tn_load(t, &tree->root), tree->height);
    if (result != EDITED)
        return result == UNCHANGED ? tree : NULL;
    /* Seals until the draft is one pair that leads to a node, which is then the root. */
    unsigned levels = tree->height;
    for (; e.draft.count > 1 || (e.draft.count && !levels); levels++)
        if (!draft_seal(t, &e.draft))
            return NULL;
    tn_tree *version = NEW(t, tree_type, 0);
    if (version && e.count) {
        tn_store(t, &version->root, e.draft.pairs[0].below);
        version->count = e.count;
        version->height = levels - 1;
    }
    return version;
}

static cut cut_beside(tn_thread *t, place p, bool after) {
    tn_string *key = tn_load(t, &pair_at(p)->key);
    return (cut){key, tn_length(key), after ? AFTER : BEFORE};
}

/* A cursor has its first and last places, until its tree is NULL because nothing is left. */
static tn_tree_cursor between(tn_thread *t, tn_tree *tree, cut from, cut to) {
    place first = first_after(t, tree, from), last = last_before(t, tree, to);
    bool has_keys =
        first.leaf && last.leaf && compare_key(t, pair_at(first), cut_beside(t, last, /*after=*/true)) <= 0;
    return (tn_tree_cursor){.tree_ = has_keys ? tree : NULL, .first_ = first, .last_ = last};
}

tn_tree_cursor tn_tree_range(tn_thread *t, tn_tree *tree, const void *from, size_t from_length,
                             const void *to, size_t to_length) {
    return between(t, tree, (cut){from, from ? from_length : 0, BEFORE},
                   to ? (cut){to, to_length, BEFORE} : (cut){NULL, 0, AFTER_EXTENSIONS});
}

tn_tree_cursor tn_tree_prefix(tn_thread *t, tn_tree *tree, const void *prefix, size_t length) {
    return between(t, tree, (cut){prefix, length, BEFORE}, (cut){prefix, length, AFTER_EXTENSIONS});
}

tn_tree_cursor tn_tree_each(tn_thread *t, tn_tree *tree) {
    return tn_tree_prefix(t, tree, NULL, 0);
}

ALWAYS_INLINE bool take(tn_thread *t, tn_tree_cursor *at, place *end, bool forward) {
    if (!at->tree_)
        return false;
    tn_poll(t);
    cut past = cut_beside(t, *end, forward);
    at->key = past.key;
    at->length = past.length;
    at->value = tn_load(t, &pair_at(*end)->below);
    if (at->first_.leaf == at->last_.leaf && at->first_.index == at->last_.index)
        at->tree_ = NULL;
    else if (forward ? ++end->index == tn_length(end->leaf) : end->index-- == 0)
        *end = forward ? first_after(t, at->tree_, past) : last_before(t, at->tree_, past);
    return true;
}

bool tn_tree_next(tn_thread *t, tn_tree_cursor *at) {
    return take(t, at, &at->first_, /*forward=*/true);
}

bool tn_tree_previous(tn_thread *t, tn_tree_cursor *at) {
    return take(t, at, &at->last_, /*forward=*/false);
}
