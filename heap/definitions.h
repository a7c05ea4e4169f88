/* Checking layouts, and adding them to the type table. */
#pragma once

#include "heap/types.h"

bool types_init(type_table *table, meta_arena *arena, size_t inline_limit);
void types_destroy(type_table *table);
tn_type *types_define(type_table *table, const tn_layout *layout, unsigned traits, tn_error *error);

/* Defined when it is first asked for; or NULL, for lack of memory or of room in the table. */
tn_type *types_own(type_table *table, type_role role);
