/* All that the Scheme asks of a collector. ON_BOEHM selects Boehm's; no other file knows which it has.
 * A call that lacks memory returns NULL or false. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* An object is `data_size` bytes, then `slot_count` slots, then any number of elements. */
typedef struct gc_shape {
    const char *name;
    size_t data_size, slot_count, element_size;
    bool elements_are_slots, immovable;
} gc_shape;

enum { GC_MAX_SHAPES = 16, GC_MAX_SLOTS = 4 };

static inline size_t gc_size_of(const gc_shape *shape, size_t length) {
    return shape->data_size + shape->slot_count * sizeof(void *) + length * shape->element_size;
}

#ifndef ON_BOEHM

#include <tenure.h>

typedef TN_REF(void) slot;

extern tn_thread *gc_thread;
extern const tn_type *gc_types[GC_MAX_SHAPES];

#define gc_load(from) ((uintptr_t)tn_load(gc_thread, from))
#define gc_store(to, word) tn_store(gc_thread, to, (void *)(word))
#define gc_poll() tn_poll(gc_thread)
#define gc_new(shapes, index, length)                                                \
    ((shapes)[index].element_size ? tn_new_array(gc_thread, gc_types[index], length) \
                                  : tn_new(gc_thread, gc_types[index]))

#else

#define GC_THREADS
#include <gc.h>

typedef struct slot {
    uintptr_t word;
} slot;

enum { GC_GRANULE = 16, GC_FREE_LISTS = 8 };
extern void *gc_free_lists[GC_FREE_LISTS]; /* by size in granules */
void *gc_new_slowly(const gc_shape *shape, size_t length);

/* Small objects come off free lists with no call, as gc_inline.h recommends to language runtimes. */
static inline void *gc_new_quickly(const gc_shape *shape, size_t length) {
    size_t granules = (gc_size_of(shape, length) + GC_GRANULE - 1) / GC_GRANULE;
    bool listed = granules < GC_FREE_LISTS && (shape->slot_count || shape->elements_are_slots);
    void *object = listed ? gc_free_lists[granules] : NULL;
    if (__builtin_expect(!object, 0))
        return gc_new_slowly(shape, length);
    gc_free_lists[granules] = GC_NEXT(object);
    GC_NEXT(object) = NULL;
    return object;
}

#define gc_load(from) ((from)->word)
#define gc_store(to, stored) ((void)((to)->word = (stored)))
#define gc_poll() ((void)0)
#define gc_new(shapes, index, length) gc_new_quickly(&(shapes)[index], length)

#endif

/* Exits if it fails. `max_heap` may be 0, for the collector's default. `roots` must be static. */
void gc_start(const gc_shape *shapes, size_t shape_count, slot *roots, size_t root_count, size_t max_heap);
void gc_stop(void);
void gc_collect(void);
void gc_blocking_begin(void);
void gc_blocking_end(void);

uint64_t gc_hash(const void *object);
void *gc_clone(const void *object, const gc_shape *shape, size_t old_length, size_t length);

/* Boehm has no ephemerons: there, a value that refers to its own key keeps it alive. */
void *gc_ephemeron_new(void *key, uintptr_t datum);
void *gc_ephemeron_key(void *object); /* NULL once it has died */
uintptr_t gc_ephemeron_value(void *object);

/* One guardian. An object may be given to it once. */
bool gc_guard(void *object);
void *gc_take_unreachable(void);

/* A stack for C, which holds objects as the thread's own does. NULL stands for the thread's own. */
typedef struct gc_fiber gc_fiber;
gc_fiber *gc_fiber_add(void *stack, size_t size);
void gc_fiber_switch(gc_fiber *to, void (*swap)(void *), void *argument);
void gc_fiber_remove(gc_fiber *fiber);

/* The running fiber's one operand stack: the words from `base` up to `*top` hold objects too. */
bool gc_operands_add(void *base, void *const *top);
void gc_operands_remove(void *base);
