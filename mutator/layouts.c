/* The public call that turns a layout into a type. */
#include "collector/sampling.h"

const tn_type *tn_type_define(tn_heap *c, const tn_layout *layout, tn_error *error) {
    tn_type *type = types_define(&c->heap.types, layout, error);
    if (type)
        sampling_apply_advice(c, type);
    return type;
}
