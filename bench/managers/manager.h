/* The memory manager under a workload. Each program is compiled for one, so the layer costs nothing.
 *
 * Its header supplies mm_thread, MM_NAME, MM_FREES (the program must free what it drops), MM_REF(T), and:
 *   mm_new(t, T)              a zeroed T; T is one of workloads/objects.h
 *   mm_new_leaf(t, T)         a T that holds no reference, and is not necessarily zeroed
 *   mm_new_bytes(t, size)     bytes that hold no reference, and are not necessarily zeroed
 *   mm_new_refs(t, count)     an array of NULL slots
 *   mm_new_roots(t, count)    the same outside the heap, until mm_free_roots(t, slots)
 *   mm_load_published         mm_load, for a slot that other threads change with mm_cas
 *   mm_load, mm_store, mm_cas, mm_copy_refs, mm_poll, mm_scoped, mm_free
 *   mm_blocking_begin, mm_blocking_end, mm_mutex_lock, mm_cond_wait
 * Allocation never returns NULL: a benchmark that runs out of memory has failed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

_Noreturn void mm_out_of_memory(void);

static inline void *mm_checked(void *object) {
    if (__builtin_expect(!object, 0))
        mm_out_of_memory();
    return object;
}

#if defined(MANAGER_BOEHM)
#include "managers/boehm.h"
#elif defined(MANAGER_JEMALLOC) || defined(MANAGER_MIMALLOC)
#include "managers/by_hand.h"
#elif defined(MANAGER_COUNTING)
#include "managers/counting.h"
#else
#include "managers/tenure_manager.h"
#endif

enum { MM_DEFAULT_HEAP = 0 }; /* in place of a size: the manager sizes the heap as it does for any user */

/* One heap at a time, fixed at `bytes`. Only Tenure takes options; they may be NULL. Failure exits. */
void mm_open(uint64_t bytes, const char *options);
void mm_close(void);

mm_thread *mm_attach(void);
void mm_detach(mm_thread *t);

/* The manager's statistics. Names run from index 0 until NULL. */
const char *mm_stat_name(size_t index);
uint64_t mm_stat(const char *name);
