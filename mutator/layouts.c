/* The public calls that turn a layout into a type, and tell an object's. */
#include "heap/definitions.h"
#include "mutator/arguments.h"
#include "threads/attachment.h"

const tn_type *tn_type_define_as(tn_heap *collector, const tn_layout *layout, unsigned traits,
                                 tn_error *error) {
    CALLER_WITHOUT_PREEMPTION();
    tn_type *type = types_define(&collector->heap.types, layout, traits, error);
    if (type)
        advising_note_type(&collector->lifetimes.advising, type);
    return type;
}

const tn_type *tn_type_define(tn_heap *collector, const tn_layout *layout, tn_error *error) {
    return tn_type_define_as(collector, layout, 0, error);
}

/* The process numbers its static types from 1, and each heap has a table by that number. The loser of either
 * race leaves a number or a type that is never used. */
__attribute__((cold, noinline)) static const tn_type *define_static(tn_thread *t, tn_static_type *variable) {
    static _Atomic unsigned last_number;
    thread_check(t, "tn_type_for");
    WITHOUT_PREEMPTION(t);
    _Atomic unsigned *assigned = (_Atomic unsigned *)&variable->number;
    unsigned number = load_relaxed(assigned);
    if (!number) {
        unsigned fresh = ++last_number;
        if (fresh >= TYPE_LIMIT)
            return NULL;
        if (atomic_compare_exchange_strong(assigned, &number, fresh))
            number = fresh;
    }
    tn_error error;
    tn_type *known = NULL, *defined = (tn_type *)tn_type_define(t->collector, &variable->layout, &error);
    if (!defined && error.code == TN_ERROR_LAYOUT)
        misuse("tn_type_for", "%s", error.message);
    return defined && atomic_compare_exchange_strong(&t->heap->types.statics[number], &known, defined)
               ? defined
               : known;
}

const tn_type *tn_type_for(tn_thread *t, tn_static_type *variable) {
    unsigned number = load_relaxed((_Atomic unsigned *)&variable->number);
    const tn_type *known = atomic_load_explicit(&t->heap->types.statics[number], memory_order_acquire);
    return known ? known : define_static(t, variable);
}

const tn_type *tn_type_of(tn_thread *t, const void *object) {
    return shape_of(&t->heap->types, checked_header(t, object, "tn_type_of"))->type;
}

const char *tn_type_name(const tn_type *type) {
    if (!type)
        misuse("tn_type_name", "the type is NULL");
    return type->name;
}
