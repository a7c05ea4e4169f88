/* Finds the record for a card of the program's memory. It is a trie over addresses that branches only where
 * they differ, so it has at most one branch for each card, and never rehashes.
 *
 * One writer at a time changes it, each time by a single store, so readers need no lock. A node that is taken
 * out stays readable until root_map_free_retired, which must wait until no reader can be left in it. */
#pragma once

#include "base/meta.h"
#include "base/system.h"

enum { ROOT_CARD_SIZE = 512, ROOT_CARD_SLOTS = 64, ROOT_DIGIT_BITS = 4, ROOT_FANOUT = 1 << ROOT_DIGIT_BITS };

typedef struct root_node {
    uintptr_t base;         /* constant: the lowest address that it covers */
    struct root_node *next; /* in one of the root table's lists, and last among the retired */
    uint8_t shift;          /* constant: of the digit that picks a child, or 0 in a card */
    _Atomic bool listed;    /* of a card: see roots.c */
    _Atomic bool locked;    /* likewise */
    bool retired;           /* under that lock */
} root_node;

/* Each mask has a bit for each slot. */
typedef struct root_card {
    root_node node;
    uint64_t members, starts; /* the roots, and where their ranges begin; under the card's lock */
    _Atomic uint64_t noted;   /* set by any thread; cleared by the collector's */
    uint64_t due;             /* the collector's thread's; in a scan, that of whoever claims the card */
} root_card;

typedef struct root_branch {
    root_node node;
    _Atomic(root_node *) children[ROOT_FANOUT];
} root_branch;

typedef struct root_map {
    meta_arena *arena;
    _Atomic(root_node *) top;
    root_node *retired; /* the collector's thread alone */
} root_map;

typedef void root_card_visitor(void *context, root_card *card);

static inline _Atomic(root_node *) *root_child(root_node *branch, uintptr_t address) {
    return &((root_branch *)branch)->children[(address >> branch->shift) % ROOT_FANOUT];
}

static inline root_card *root_map_find(const root_map *map, uintptr_t address) {
    root_node *node = atomic_load_explicit(&map->top, memory_order_acquire);
    while (node && node->shift)
        node = atomic_load_explicit(root_child(node, address), memory_order_acquire);
    return node && address - node->base < ROOT_CARD_SIZE ? (root_card *)node : NULL;
}

/* The cards that overlap [low, high), in order of address. Those added meanwhile may be left out. */
void root_map_visit(const root_map *map, uintptr_t low, uintptr_t high, root_card_visitor *visit,
                    void *context);

/* The first card that ends after `from`, or NULL. */
root_card *root_map_next(const root_map *map, uintptr_t from);

/* These two are for the writer. */
root_card *root_map_obtain(root_map *map, uintptr_t address); /* NULL for lack of memory */
void root_map_retire(root_map *map, root_card *card);

void root_map_free_retired(root_map *map);
void root_map_destroy(root_map *map);
