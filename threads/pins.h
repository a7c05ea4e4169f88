/* Pins. Each is an ambiguous root, like a stack word, and is counted in the region that it holds in place. */
#pragma once

#include "base/address_map.h"
#include "heap/heap.h"

enum { PIN_SHARDS = 32 }; /* so that a scan of many pins holds up no thread for long */

typedef struct pin_table {
    meta_arena *arena;
    struct pin_shard {
        pthread_mutex_t lock; /* guards the counts */
        address_map counts;
    } shards[PIN_SHARDS];
} pin_table;

typedef void word_visitor(void *context, uintptr_t word);

void pins_init(pin_table *pins, meta_arena *arena);
void pins_destroy(pin_table *pins);

bool pins_add(pin_table *pins, heap *h, uintptr_t word);
bool pins_remove(pin_table *pins, heap *h, uintptr_t word); /* false if it is not pinned */
void pins_visit(pin_table *pins, word_visitor *visit, void *context);
