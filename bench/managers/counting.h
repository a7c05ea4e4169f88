/* malloc, counting each object at its size in Tenure. Since a workload frees what it drops, the peak of that
 * count is its peak live data. The tests hold each workload's stated figure against it. */
#pragma once

#include <stdlib.h>

#include "managers/plain.h"

#define MM_NAME "counted malloc"
#define MM_FREES true

void *counted_new(size_t size);
void counted_free(void *object);

#define mm_new(t, T) ((void)(t), (T *)counted_new(sizeof(T)))
#define mm_new_leaf mm_new
#define mm_new_bytes(t, size) ((void)(t), counted_new(size))
#define mm_new_refs(t, count) ((void)(t), counted_new((count) * sizeof(void *)))
#define mm_new_roots(t, count) ((void)(t), mm_checked(calloc(count, sizeof(void *))))
#define mm_free_roots(t, slots) ((void)(t), free(slots))
#define mm_free counted_free
