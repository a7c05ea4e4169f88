/* Reads back what TN_LAYOUT packs into a layout: alignment, arrays and names. See tenure/layout.h. */
#pragma once

#include "heap/types.h"

#define PART_LIMIT (1024 * MIB) /* of a fixed part or an element, so that no size overflows */

/* A layout as it would be written by hand, with an offset for every slot. */
typedef struct plain_layout {
    tn_layout layout;
    size_t least_size; /* of an object: the whole struct's, though its elements may begin in its padding */
    size_t *offsets;   /* what `layout` points into, or NULL; the caller frees it, even after a failure */
    size_t offsets_size;
} plain_layout;

/* Refuses a struct that needs more alignment than the type's traits give. */
bool fields_unpack(const tn_type *type, const tn_layout *layout, plain_layout *plain, tn_error *error);

/* Gives the type its fields' names, if the layout has them. The type must have its offsets by now. */
bool fields_name(tn_type *type, const tn_layout *layout, tn_error *error);
void fields_free_names(meta_arena *arena, struct field_names *names);

/* The name of the slot at `offset` of the fixed part, such as "next" or "children[3]", or NULL if it is not
 * known. It lasts as long as the type. */
const char *type_field_name(const tn_type *type, size_t offset);
