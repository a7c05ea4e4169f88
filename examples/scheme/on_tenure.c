/* collector.h, on Tenure. */
#include "collector.h"

#include <err.h>
#include <stdio.h>

tn_thread *gc_thread; /* every green thread runs on the one thread, so this never changes */
const tn_type *gc_types[GC_MAX_SHAPES];

static tn_heap *heap;
static TN_REF(tn_guardian) guardian;

static const tn_type *define_type(const gc_shape *shape) {
    size_t offsets[GC_MAX_SLOTS];
    for (size_t i = 0; i < shape->slot_count; i++)
        offsets[i] = shape->data_size + i * sizeof(slot);
    tn_layout layout = {.name = shape->name,
                        .size = gc_size_of(shape, 0),
                        .refs = offsets,
                        .ref_count = shape->slot_count,
                        .element_size = shape->element_size,
                        .element_refs = (size_t[]){0},
                        .element_ref_count = shape->elements_are_slots};
    tn_error error;
    const tn_type *type = tn_type_define_as(heap, &layout, shape->immovable ? TN_IMMOVABLE : 0, &error);
    if (!type)
        errx(1, "%s", error.message);
    return type;
}

void gc_start(const gc_shape *shapes, size_t shape_count, slot *roots, size_t root_count, size_t max_heap) {
    char options[64] = "foreign=on"; /* slots also hold numbers, and pointers to static primitives */
    if (max_heap)
        snprintf(options, sizeof options, "foreign=on,max_heap=%zu", max_heap);
    tn_error error;
    heap = tn_heap_create(options, &error);
    if (!heap)
        errx(1, "%s", error.message);
    for (size_t i = 0; i < shape_count; i++)
        gc_types[i] = define_type(&shapes[i]);

    tn_thread *t = gc_thread = tn_attach(heap);
    tn_guardian *made = t ? tn_guardian_new(t) : NULL;
    if (!made || !tn_root_add(t, &guardian, 1) || !tn_root_add(t, roots, root_count))
        errx(1, "out of memory");
    tn_store(t, &guardian, made);
}

void gc_stop(void) { tn_heap_destroy(heap); }

void gc_collect(void) { tn_collect(gc_thread, TN_OLD); }

void gc_blocking_begin(void) { tn_blocking_begin(gc_thread); }

void gc_blocking_end(void) { tn_blocking_end(gc_thread); }

uint64_t gc_hash(const void *object) { return tn_hash(gc_thread, object); }

void *gc_clone(const void *object, const gc_shape *shape, size_t old_length, size_t length) {
    (void)shape, (void)old_length; /* Tenure knows both */
    return tn_clone(gc_thread, object, length);
}

void *gc_ephemeron_new(void *key, uintptr_t datum) { return tn_ephemeron_new(gc_thread, key, (void *)datum); }

void *gc_ephemeron_key(void *object) { return tn_weak_get(gc_thread, object); }

uintptr_t gc_ephemeron_value(void *object) { return (uintptr_t)tn_ephemeron_value(gc_thread, object); }

bool gc_guard(void *object) { return tn_guard(gc_thread, tn_load(gc_thread, &guardian), object); }

void *gc_take_unreachable(void) { return tn_guardian_take(gc_thread, tn_load(gc_thread, &guardian)); }

gc_fiber *gc_fiber_add(void *stack, size_t size) { return (gc_fiber *)tn_fiber_add(gc_thread, stack, size); }

void gc_fiber_switch(gc_fiber *to, void (*swap)(void *), void *argument) {
    tn_fiber_switch(gc_thread, (tn_fiber *)to, swap, argument);
}

void gc_fiber_remove(gc_fiber *fiber) { tn_fiber_remove(gc_thread, (tn_fiber *)fiber); }

bool gc_operands_add(void *base, void *const *top) { return tn_locals_add(gc_thread, base, top); }

void gc_operands_remove(void *base) { tn_locals_remove(gc_thread, base); }
