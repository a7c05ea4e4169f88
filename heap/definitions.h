/* Checking layouts, and adding them to the type table. */
#pragma once

#include "heap/types.h"

bool types_init(type_table *table, meta_arena *arena, size_t inline_limit);
void types_destroy(type_table *table);
tn_type *types_define(type_table *table, const tn_layout *layout, unsigned traits, tn_error *error);
