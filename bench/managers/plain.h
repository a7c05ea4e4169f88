/* What the managers without barriers or safepoints have in common. */
#pragma once

typedef struct mm_thread mm_thread;

#define MM_REF(T) __typeof__(T) *
#define mm_load(t, slot) ((void)(t), *(slot))
#define mm_store(t, slot, value) ((void)(t), (void)(*(slot) = (value)))
#define mm_poll(t) ((void)(t))
#define mm_scoped(t, body, arg) (body)(t, arg)
#define mm_blocking_begin(t) ((void)(t))
#define mm_blocking_end(t) ((void)(t))
