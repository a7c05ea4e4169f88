/* Handles: root slots that belong to the heap, for tn::root. They are registered a block at a time and kept
 * in free lists, so making or dropping one is a store. A free one holds NULL. */
#pragma once

#include "threads/roots.h"

/* Some free handles. All zero is empty. */
typedef struct handle_list {
    slot *first;
    size_t count;
} handle_list;

/* Only running threads and the collector's take the lock, so a fork finds it free. */
typedef struct handle_table {
    root_table *roots;
    pthread_mutex_t lock; /* guards the rest */
    handle_list free;
    struct handle_block *blocks;
} handle_table;

enum { HANDLE_BATCH = 256 }; /* that go between a thread's list and the table's at once */

void handles_init(handle_table *table, root_table *roots);
void handles_destroy(handle_table *table);

bool handles_refill(handle_table *table, handle_list *own); /* false for lack of memory */
void handles_spill(handle_table *table, handle_list *own, size_t count);

/* A block has its handles, and then a link for each. */
static inline slot **handle_link(slot *handle) {
    return (slot **)(handle + HANDLE_BATCH);
}

static inline void handle_list_push(handle_list *list, slot *handle) {
    *handle_link(handle) = list->first;
    list->first = handle;
    list->count++;
}

/* From a list that is not empty. */
static inline slot *handle_list_pop(handle_list *list) {
    slot *handle = list->first;
    list->first = *handle_link(handle);
    list->count--;
    return handle;
}
