/* The public calls that turn a layout into a type. */
#include "collector/collector.h"
#include "heap/definitions.h"

const tn_type *tn_type_define_as(tn_heap *collector, const tn_layout *layout, unsigned traits,
                                 tn_error *error) {
    tn_type *type = types_define(&collector->heap.types, layout, traits, error);
    if (type)
        sampling_apply_advice(&collector->lifetimes.sampling, type);
    return type;
}

const tn_type *tn_type_define(tn_heap *collector, const tn_layout *layout, tn_error *error) {
    return tn_type_define_as(collector, layout, 0, error);
}
