#include "collector/observation/type_usage.h"

#include "heap/walk.h"

#include <stdlib.h>
#include <string.h>

typedef struct usage_table {
    const type_table *types;
    tn_type_usage *by_id;
    unsigned count;
} usage_table;

static void count_object(void *context, uintptr_t object, uint64_t header) {
    (void)object;
    usage_table *table = context;
    if (header_type(header) >= table->count) /* defined since the count began */
        return;
    tn_type_usage *row = &table->by_id[header_type(header)];
    row->name = shape_of(table->types, header)->type->name;
    row->objects++;
    row->bytes += size_from_header(table->types, header);
}

static int largest_first(const void *a, const void *b) {
    uint64_t left = ((const tn_type_usage *)a)->bytes, right = ((const tn_type_usage *)b)->bytes;
    return (left < right) - (left > right);
}

static int name_order(const void *a, const void *b) {
    return strcmp(((const tn_type_usage *)a)->name, ((const tn_type_usage *)b)->name);
}

/* A name is all that tells a reader of the rows which type is meant, so types that share one are summed.
 * Returns how many rows are left, at the start. */
static size_t merge_by_name(tn_type_usage *rows, size_t count) {
    size_t used = 0, merged = 0;
    for (size_t i = 0; i < count; i++)
        if (rows[i].objects)
            rows[used++] = rows[i];
    qsort(rows, used, sizeof *rows, name_order);
    for (size_t i = 0; i < used; i++) {
        if (merged && name_order(&rows[merged - 1], &rows[i]) == 0) {
            rows[merged - 1].objects += rows[i].objects;
            rows[merged - 1].bytes += rows[i].bytes;
        } else {
            rows[merged++] = rows[i];
        }
    }
    return merged;
}

void type_usage_count(const heap *h, meta_arena *arena, usage_query *query) {
    usage_table table = {.types = &h->types, .count = types_count(&h->types)};
    size_t size = table.count * sizeof *table.by_id;
    table.by_id = meta_alloc(arena, size);
    if (!table.by_id)
        return;
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r);
        if (flags && state_in(flags) != STATE_EDEN)
            region_visit_objects(h, r, count_object, &table);
    }
    query->types = merge_by_name(table.by_id, table.count);
    qsort(table.by_id, query->types, sizeof *table.by_id, largest_first);
    if (query->capacity)
        memcpy(query->rows, table.by_id, lesser(query->types, query->capacity) * sizeof *query->rows);
    meta_free(arena, table.by_id, size);
}
