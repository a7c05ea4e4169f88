/* collector.h, on the Boehm-Demers-Weiser collector. It runs only inside this thread's calls to it, so
 * nothing here needs its lock. */
#include "collector.h"

#include <gc/gc_mark.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

struct gc_fiber {
    LIST_ENTRY(gc_fiber) link;
    struct GC_stack_base bottom;
    void *suspended_at; /* NULL while it runs, and before */
    void *operands, *const *top;
};

typedef struct ephemeron {
    GC_hidden_pointer key; /* a disappearing link */
    uintptr_t datum;
} ephemeron;

void *gc_free_lists[GC_FREE_LISTS];

static gc_fiber own_stack, *running = &own_stack;
static LIST_HEAD(, gc_fiber) fibers;
static GC_push_other_roots_proc push_threads;

typedef struct saved {
    struct saved *next;
    void *object;
} saved;

static saved *unreachable;

static void push_fibers(void) {
    for (gc_fiber *fiber = LIST_FIRST(&fibers); fiber; fiber = LIST_NEXT(fiber, link)) {
        if (fiber->suspended_at)
            GC_push_all_eager(fiber->suspended_at, fiber->bottom.mem_base);
        if (fiber->operands)
            GC_push_all_eager(fiber->operands, *fiber->top);
    }
    push_threads();
}

void gc_start(const gc_shape *shapes, size_t shape_count, slot *roots, size_t root_count, size_t max_heap) {
    (void)shapes, (void)shape_count, (void)roots, (void)root_count; /* it scans everything, statics too */
    GC_set_all_interior_pointers(0); /* or a byte of padding would double each pair */
    GC_set_finalize_on_demand(1);
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    if (max_heap)
        GC_set_max_heap_size(max_heap);
    GC_get_my_stackbottom(&own_stack.bottom);
    LIST_INSERT_HEAD(&fibers, &own_stack, link);
    push_threads = GC_get_push_other_roots();
    GC_set_push_other_roots(push_fibers);
}

void gc_stop(void) {}

void gc_collect(void) { GC_gcollect(); }

void gc_blocking_begin(void) {}

void gc_blocking_end(void) {}

static void *try_new(const gc_shape *shape, size_t length) {
    size_t size = gc_size_of(shape, length), granules = (size + GC_GRANULE - 1) / GC_GRANULE;
    if (!shape->slot_count && !shape->elements_are_slots) {
        void *object = GC_MALLOC_ATOMIC(size);
        return object ? memset(object, 0, size) : NULL;
    }
    if (granules >= GC_FREE_LISTS)
        return GC_MALLOC(size);
    gc_free_lists[granules] = GC_malloc_many(granules * GC_GRANULE);
    return gc_free_lists[granules] ? gc_new_quickly(shape, length) : NULL;
}

/* At its limit, Boehm may give up without looking for what the program has just dropped. */
void *gc_new_slowly(const gc_shape *shape, size_t length) {
    void *object = try_new(shape, length);
    if (object)
        return object;
    GC_gcollect();
    return try_new(shape, length);
}

uint64_t gc_hash(const void *object) { return (uintptr_t)object * 0x9e3779b97f4a7c15 >> 32; }

void *gc_clone(const void *object, const gc_shape *shape, size_t old_length, size_t length) {
    void *copy = gc_new_quickly(shape, length);
    return copy ? memcpy(copy, object, gc_size_of(shape, length < old_length ? length : old_length)) : NULL;
}

void *gc_ephemeron_new(void *key, uintptr_t datum) {
    ephemeron *made = GC_NEW(ephemeron);
    if (!made)
        return NULL;
    *made = (ephemeron){GC_HIDE_POINTER(key), datum};
    return GC_GENERAL_REGISTER_DISAPPEARING_LINK((void **)&made->key, key) == GC_SUCCESS ? made : NULL;
}

void *gc_ephemeron_key(void *object) {
    GC_hidden_pointer key = ((ephemeron *)object)->key;
    return key ? GC_REVEAL_POINTER(key) : NULL;
}

uintptr_t gc_ephemeron_value(void *object) { return ((ephemeron *)object)->datum; }

static void save(void *object, void *cell) {
    *(saved *)cell = (saved){unreachable, object};
    unreachable = cell;
}

bool gc_guard(void *object) {
    saved *cell = GC_NEW(saved);
    if (cell)
        GC_REGISTER_FINALIZER_NO_ORDER(object, save, cell, NULL, NULL);
    return cell;
}

void *gc_take_unreachable(void) {
    GC_invoke_finalizers();
    saved *first = unreachable;
    if (!first)
        return NULL;
    unreachable = first->next;
    return first->object;
}

gc_fiber *gc_fiber_add(void *stack, size_t size) {
    gc_fiber *fiber = calloc(1, sizeof *fiber);
    if (fiber) {
        fiber->bottom.mem_base = (char *)stack + size;
        LIST_INSERT_HEAD(&fibers, fiber, link);
    }
    return fiber;
}

__attribute__((noinline)) static void suspend_here(void) {
    running->suspended_at = __builtin_frame_address(0);
}

void gc_fiber_switch(gc_fiber *to, void (*swap)(void *), void *argument) {
    __builtin_unwind_init(); /* saves the callers' registers in this frame */
    suspend_here();
    running = to ? to : &own_stack;
    running->suspended_at = NULL;
    GC_set_stackbottom(NULL, &running->bottom);
    swap(argument);
    GC_reachable_here(argument); /* a tail call would pop the frame */
}

void gc_fiber_remove(gc_fiber *fiber) {
    LIST_REMOVE(fiber, link);
    free(fiber);
}

bool gc_operands_add(void *base, void *const *top) {
    running->operands = base;
    running->top = top;
    return true;
}

void gc_operands_remove(void *base) {
    (void)base;
    running->operands = NULL;
}
