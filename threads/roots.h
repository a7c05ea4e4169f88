/* Root slots. The collector reads them concurrently, like any object, so they never lengthen a pause. */
#pragma once

#include "base/address_map.h"
#include "base/rcu.h"
#include "heap/types.h"

typedef struct root_range root_range;

typedef struct root_table {
    meta_arena *arena;
    reaper *reaper;
    pthread_mutex_t lock; /* among writers; the collector follows the list under RCU instead */
    _Atomic(root_range *) first;
    address_map by_address;
} root_table;

void roots_init(root_table *roots, meta_arena *arena, reaper *r);
void roots_destroy(root_table *roots);

bool roots_add(root_table *roots, slot *slots, size_t count);

/* Visits the slots a last time. On return the collector has stopped using them. False if they are no root. */
bool roots_remove(root_table *roots, slot *slots, slot_visitor *visit, void *context);

/* `rest`, if not NULL, is called now and then, with no lock held, to let the visitor catch up. */
void roots_visit(root_table *roots, slot_visitor *visit, void (*rest)(void *context), void *context);
