/* The Boehm-Demers-Weiser collector. */
#pragma once

#define GC_THREADS
#define GC_NO_THREAD_REDIRECTS
#include <gc.h>

#include "managers/plain.h"

#define MM_NAME "Boehm"
#define MM_FREES false

#define mm_new(t, T) ((void)(t), (T *)mm_checked(GC_MALLOC(sizeof(T))))
#define mm_new_leaf(t, T) ((T *)mm_new_bytes(t, sizeof(T)))
#define mm_new_bytes(t, size) ((void)(t), mm_checked(GC_MALLOC_ATOMIC(size)))
#define mm_new_refs(t, count) ((void)(t), mm_checked(GC_MALLOC((count) * sizeof(void *))))
#define mm_new_roots(t, count) ((void)(t), mm_checked(GC_MALLOC_UNCOLLECTABLE((count) * sizeof(void *))))
#define mm_free_roots(t, slots) ((void)(t), GC_FREE(slots))
#define mm_free(object) ((void)(object))
