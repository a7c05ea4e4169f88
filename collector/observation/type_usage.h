/* Live bytes by type. */
#pragma once

#include "heap/heap.h"

typedef struct usage_query {
    tn_type_usage *rows;
    size_t capacity;
    size_t types; /* the result: how many have objects. 0 if there was no memory to count them in */
} usage_query;

/* On the collector's thread, between cycles. It stops nobody, and counts what has survived a marking or was
 * born old. */
void type_usage_count(const heap *h, meta_arena *arena, usage_query *query);
