/* Pins. Each is an ambiguous root, like a stack word: a bit in the `pinned` bitmap at the word that it points
 * into, counted in that word's region. A cycle looks only in the regions that it traces, so pins on old
 * objects cost a young cycle nothing. */
#pragma once

#include "base/address_map.h"
#include "heap/heap.h"
#include "threads/stack.h"

enum { PIN_SHARDS = 32 };

typedef struct pin_table {
    meta_arena *arena;
    struct pin_shard {
        pthread_mutex_t lock; /* guards the counts, and makes its holder the writer of some cards' bits */
        address_map nested;   /* the pins on a word beyond the first */
    } shards[PIN_SHARDS];
} pin_table;

void pins_init(pin_table *pins, meta_arena *arena);
void pins_destroy(pin_table *pins);

bool pins_add(pin_table *pins, heap *h, uintptr_t word);
bool pins_remove(pin_table *pins, heap *h, uintptr_t word); /* false if it is not pinned */

/* Visits a word that stands for each pin in the region, or in every region with one of these flags. Of the
 * pins in a large object, it visits one. */
void pins_visit_region(const heap *h, const region *r, word_visitor *visit, void *context);
void pins_visit(const heap *h, unsigned flags, word_visitor *visit, void *context);
