/* jemalloc or mimalloc as the process's malloc, with every object freed by hand as soon as it is dropped. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "managers/plain.h"

#ifdef MANAGER_JEMALLOC
#define MM_NAME "jemalloc"
#else
#define MM_NAME "mimalloc"
#endif
#define MM_FREES true

/* The compiler drops the zeroing of fields that the caller sets. */
#define mm_new(t, T) ((void)(t), (T *)memset(mm_checked(malloc(sizeof(T))), 0, sizeof(T)))
#define mm_new_leaf mm_new
#define mm_new_bytes(t, size) ((void)(t), mm_checked(malloc(size)))
#define mm_new_refs(t, count) ((void)(t), mm_checked(calloc(count, sizeof(void *))))
#define mm_new_roots mm_new_refs
#define mm_free_roots(t, slots) ((void)(t), free(slots))
#define mm_free free
