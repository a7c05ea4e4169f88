/* Pins. Each is an ambiguous root, like a stack word, and is counted in a side table that has a byte for each
 * word of the heap. A cycle looks only in the regions that it traces, so pins on old objects cost a young
 * cycle nothing. */
#pragma once

#include "base/address_map.h"
#include "heap/heap.h"
#include "threads/stack.h"

/* For the few words that have more pins than a byte can count. */
typedef struct pin_table {
    meta_arena *arena;
    pthread_mutex_t lock;
    address_map surplus; /* under the lock */
} pin_table;

void pins_init(pin_table *pins, meta_arena *arena);
void pins_destroy(pin_table *pins);

/* Each is one CAS. Neither takes the lock more than once in 64 calls on a word. */
bool pins_add(pin_table *pins, const heap *h, uintptr_t word);    /* false for lack of memory */
bool pins_remove(pin_table *pins, const heap *h, uintptr_t word); /* false if it is not pinned */

bool pins_cover(const heap *h, uintptr_t word);

/* Visits a word that stands for each pin in the region, or in every region with one of these flags. A region
 * has one such visitor at a time. */
void pins_visit_region(const heap *h, region *r, word_visitor *visit, void *context);
void pins_visit(const heap *h, unsigned flags, word_visitor *visit, void *context);

/* Whether a pin held something in the region at the latest visit, or has since. */
static inline bool region_has_pins(const region *r) {
    return load_relaxed(&r->pinned);
}
