#include "threads/root_map.h"

enum { CARD_BITS = 9, LAST_BIT = 63 };

typedef _Atomic(root_node *) edge;

static root_node *follow(const edge *e) {
    return atomic_load_explicit(e, memory_order_acquire);
}

static void publish(edge *e, root_node *node) {
    atomic_store_explicit(e, node, memory_order_release);
}

/* The bits in which the addresses under a node of this shift may differ. */
static uintptr_t extent(unsigned shift) {
    return shift ? ((uintptr_t)ROOT_FANOUT << shift) - 1 : ROOT_CARD_SIZE - 1;
}

static size_t node_size(unsigned shift) {
    return shift ? sizeof(root_branch) : CACHE_LINE; /* so that threads noting two cards share no line */
}

_Static_assert(sizeof(root_card) <= CACHE_LINE, "a card fits its block");

static root_node *make_node(root_map *map, uintptr_t address, unsigned shift) {
    root_node *node = meta_alloc(map->arena, node_size(shift));
    if (node) {
        node->base = address & ~extent(shift);
        node->shift = (uint8_t)shift;
    }
    return node;
}

static void free_node(root_map *map, root_node *node) {
    meta_free(map->arena, node, node_size(node->shift));
}

/* A branch on the highest digit in which the two differ. */
static root_node *join(root_map *map, root_node *one, root_node *other) {
    unsigned highest = LAST_BIT - (unsigned)__builtin_clzl(one->base ^ other->base);
    root_node *branch = make_node(map, one->base, highest - (highest - CARD_BITS) % ROOT_DIGIT_BITS);
    if (branch) {
        publish(root_child(branch, one->base), one);
        publish(root_child(branch, other->base), other);
    }
    return branch;
}

root_card *root_map_obtain(root_map *map, uintptr_t address) {
    edge *e = &map->top;
    root_node *node;
    for (; (node = follow(e)) && address - node->base <= extent(node->shift); e = root_child(node, address))
        if (!node->shift)
            return (root_card *)node;
    root_node *card = make_node(map, address, 0);
    root_node *subtree = card && node ? join(map, node, card) : card;
    if (subtree)
        publish(e, subtree);
    else if (card)
        free_node(map, card);
    return subtree ? (root_card *)card : NULL;
}

static void retire(root_map *map, root_node *node) {
    node->next = map->retired;
    map->retired = node;
}

/* NULL if it has several. */
static root_node *only_child(root_branch *branch) {
    root_node *only = NULL;
    for (size_t i = 0; i < ROOT_FANOUT; i++) {
        root_node *child = follow(&branch->children[i]);
        if (child && only)
            return NULL;
        only = child ? child : only;
    }
    return only;
}

void root_map_retire(root_map *map, root_card *card) {
    edge *to_parent = NULL, *e = &map->top;
    for (root_node *node; (node = follow(e))->shift; e = root_child(node, card->node.base))
        to_parent = e;
    publish(e, NULL);
    retire(map, &card->node);
    root_node *heir = to_parent ? only_child((root_branch *)follow(to_parent)) : NULL;
    if (heir) {
        retire(map, follow(to_parent));
        publish(to_parent, heir);
    }
}

void root_map_free_retired(root_map *map) {
    for (root_node *node; (node = map->retired);) {
        map->retired = node->next;
        free_node(map, node);
    }
}

static void visit_under(root_node *node, uintptr_t low, uintptr_t high, root_card_visitor *visit,
                        void *context) {
    if (!node || node->base >= high || node->base + extent(node->shift) < low)
        return;
    if (!node->shift) {
        visit(context, (root_card *)node);
        return;
    }
    for (size_t i = 0; i < ROOT_FANOUT; i++)
        visit_under(follow(&((root_branch *)node)->children[i]), low, high, visit, context);
}

void root_map_visit(const root_map *map, uintptr_t low, uintptr_t high, root_card_visitor *visit,
                    void *context) {
    visit_under(follow(&map->top), low, high, visit, context);
}

static root_card *next_under(root_node *node, uintptr_t from) {
    if (!node || node->base + extent(node->shift) < from)
        return NULL;
    root_card *found = node->shift ? NULL : (root_card *)node;
    for (size_t i = excess(from, node->base) >> node->shift; !found && i < ROOT_FANOUT; i++)
        found = next_under(follow(&((root_branch *)node)->children[i]), from);
    return found;
}

root_card *root_map_next(const root_map *map, uintptr_t from) {
    return next_under(follow(&map->top), from);
}

static void free_under(root_map *map, root_node *node) {
    if (!node)
        return;
    for (size_t i = 0; node->shift && i < ROOT_FANOUT; i++)
        free_under(map, follow(&((root_branch *)node)->children[i]));
    free_node(map, node);
}

void root_map_destroy(root_map *map) {
    root_map_free_retired(map);
    free_under(map, follow(&map->top));
}
