/* Reserving a heap's range with its side tables. */
#pragma once

#include "base/options/options.h"
#include "heap/heap.h"

bool heap_init(heap *h, meta_arena *arena, size_t max_bytes, const options *settings, tn_error *error);
void heap_destroy(heap *h);
size_t heap_table_bytes(const heap *h); /* the side tables of committed memory */
