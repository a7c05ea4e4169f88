/* Reserving a heap's range with its side tables. */
#pragma once

#include "base/options/options.h"
#include "heap/heap.h"

/* For a resolved max_heap, which may later rise as far as `may_reach` if the address space allows. */
bool heap_init(heap *h, meta_arena *arena, const options *settings, size_t may_reach, tn_error *error);
void heap_destroy(heap *h);
size_t heap_table_bytes(const heap *h); /* the side tables of committed memory */
