/* What the managers without barriers or safepoints have in common. */
#pragma once

#include <pthread.h>
#include <string.h>

typedef struct mm_thread mm_thread;

#define MM_REF(T) __typeof__(T) *
#define mm_load(t, slot) ((void)(t), *(slot))
#define mm_store(t, slot, value) ((void)(t), (void)(*(slot) = (value)))
#define mm_load_published(t, slot) ((void)(t), __atomic_load_n(slot, __ATOMIC_ACQUIRE))
#define mm_cas(t, slot, expected, desired) ((void)(t), __sync_bool_compare_and_swap(slot, expected, desired))
#define mm_copy_refs(t, to, from, count) ((void)(t), (void)memmove(to, from, (count) * sizeof(void *)))
#define mm_poll(t) ((void)(t))
#define mm_scoped(t, body, arg) (body)(t, arg)
#define mm_blocking_begin(t) ((void)(t))
#define mm_blocking_end(t) ((void)(t))
#define mm_mutex_lock(t, mutex) ((void)(t), pthread_mutex_lock(mutex))
#define mm_cond_wait(t, condition, mutex) ((void)(t), pthread_cond_wait(condition, mutex))
