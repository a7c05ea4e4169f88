#include "heap/definitions.h"

#include "base/error.h"
#include "heap/dispatch.h"
#include "heap/fields.h"
#include "heap/own_types.h"

#include <stdlib.h>
#include <string.h>

/* Checks the slots of the fixed part or of an element, and copies them in ascending order. */
static bool adopt_offsets(const tn_type *type, const char *field, const size_t *offsets, size_t count,
                          size_t part_size, size_t **copy, size_t *copy_count, tn_error *error) {
    if (!count)
        return true;
    if (!offsets)
        return fail(error, TN_ERROR_LAYOUT, "type %s: %s is NULL, but its count is %zu", type->name, field,
                    count);
    if (count > part_size / WORD)
        return fail(error, TN_ERROR_LAYOUT, "type %s: %s has %zu offsets, more than fit in %zu bytes",
                    type->name, field, count, part_size);
    size_t *sorted = meta_alloc(type->table->arena, count * sizeof *sorted);
    if (!sorted)
        return fail(error, TN_ERROR_RESOURCE, "no memory for type %s", type->name);
    *copy = memcpy(sorted, offsets, count * sizeof *sorted);
    *copy_count = count;
    qsort(sorted, count, sizeof *sorted, ascending);
    for (size_t i = 0; i < count; i++) {
        const char *problem = sorted[i] % WORD                  ? "is not aligned to 8 bytes"
                              : sorted[i] > part_size - WORD    ? "lies outside the size"
                              : i && sorted[i] == sorted[i - 1] ? "appears twice"
                                                                : NULL;
        if (problem)
            return fail(error, TN_ERROR_LAYOUT, "type %s: offset %zu in %s %s", type->name, sorted[i], field,
                        problem);
    }
    return true;
}

static bool adopt_layout(tn_type *type, const tn_layout *layout, tn_error *error) {
    if (layout->element_ref_count && (layout->size % WORD || layout->element_size % WORD))
        return fail(
            error, TN_ERROR_LAYOUT,
            "type %s: elements with references need a size and an element_size that are multiples of 8",
            type->name);
    type->elements_offset = layout->size;
    return adopt_offsets(type, "refs", layout->refs, layout->ref_count, layout->size, &type->refs,
                         &type->ref_count, error) &&
           adopt_offsets(type, "element_refs", layout->element_refs, layout->element_ref_count,
                         layout->element_size, &type->element_refs, &type->element_ref_count, error);
}

static shape shape_for(tn_type *type, const plain_layout *plain) {
    const tn_layout *layout = &plain->layout;
    size_t padded = align_up(layout->size, WORD);
    shape s = {.fixed_size = (uint32_t)(HEADER_SIZE + align_up(plain->least_size, WORD)),
               .element_size = (uint32_t)layout->element_size,
               .rounding = (uint8_t)(WORD - 1 - (padded - layout->size)),
               .elements_offset = (uint32_t)type->elements_offset,
               .kind = SHAPE_GENERAL,
               .immovable = type->traits & TN_IMMOVABLE,
               .type = type};
    if ((type->element_ref_count && type->element_ref_count * WORD != s.element_size) ||
        (type->ref_count && type->refs[type->ref_count - 1] >= (size_t)MASK_SLOTS * WORD))
        return s;
    for (size_t i = 0; i < type->ref_count; i++)
        s.slot_mask |= (uint64_t)1 << type->refs[i] / WORD;
    static const uint8_t KIND_FOR[ROLES] = {[ROLE_PROGRAM] = SHAPE_MASKED,
                                            [ROLE_WEAK] = SHAPE_WEAK,
                                            [ROLE_EPHEMERON] = SHAPE_EPHEMERON,
                                            [ROLE_GUARD] = SHAPE_GUARD,
                                            [ROLE_GUARDIAN] = SHAPE_MASKED};
    s.kind = type->element_ref_count ? SHAPE_ARRAY : s.slot_mask ? KIND_FOR[type->role] : SHAPE_LEAF;
    return s;
}

static bool publish(type_table *table, tn_type *type, const plain_layout *plain, tn_error *error) {
    pthread_mutex_lock(&table->lock);
    type->id = load_relaxed(&table->count);
    bool fits = type->id < TYPE_LIMIT;
    if (fits) {
        shape s = type->shape = table->shapes[type->id] = shape_for(type, plain);
        /* Without elements, any length but 0 overruns the buffer, and the slow path refuses it. */
        type->head.element_size = s.element_size ? s.element_size : SIZE_LIMIT;
        type->head.rounding = s.rounding;
        uint64_t header = (uint64_t)type->id << TYPE_SHIFT | (type->traits & TN_ALIGN_16 ? ALIGNED : 0);
        for (unsigned bucket = 0; bucket < TN_SITE_BUCKETS_; bucket++) {
            type->head.buckets[bucket].size = type_is_special(type) ? DIVERTED : s.fixed_size;
            type->head.buckets[bucket].header = header_with_bucket(header, bucket);
            type->head.buckets[bucket].dispatch[0] = type->head.buckets[bucket].dispatch[1] =
                &OUT_OF_LINE.step;
        }
        if (s.immovable)
            store_relaxed(&table->has_immovable, true);
        atomic_store_explicit(&table->count, type->id + 1, memory_order_release);
    }
    pthread_mutex_unlock(&table->lock);
    return fits ||
           fail(error, TN_ERROR_RESOURCE, "type %s: a heap has at most %d types", type->name, TYPE_LIMIT - 2);
}

static void free_type(meta_arena *arena, tn_type *type) {
    if (!type)
        return;
    meta_free(arena, type->refs, type->ref_count * sizeof(size_t));
    meta_free(arena, type->element_refs, type->element_ref_count * sizeof(size_t));
    fields_free_names(arena, type->field_names);
    meta_free_string(arena, type->name);
    meta_free(arena, type, sizeof *type);
}

static bool define(tn_type *type, const tn_layout *layout, tn_error *error) {
    unsigned unknown = type->traits & ~(unsigned)(TN_IMMOVABLE | TN_ALIGN_16);
    if (unknown)
        return fail(error, TN_ERROR_LAYOUT,
                    "type %s: %#x is no trait; there are TN_IMMOVABLE and TN_ALIGN_16", type->name, unknown);
    if (layout->size > PART_LIMIT || layout->element_size > PART_LIMIT)
        return fail(error, TN_ERROR_LAYOUT, "type %s: size and element_size are limited to 1 GiB",
                    type->name);
    plain_layout plain;
    bool defined = fields_unpack(type, layout, &plain, error) && adopt_layout(type, &plain.layout, error) &&
                   fields_name(type, layout, error) && publish(type->table, type, &plain, error);
    meta_free(type->table->arena, plain.offsets, plain.offsets_size);
    return defined;
}

static tn_type *add_type(type_table *table, const tn_layout *layout, unsigned traits, type_role role,
                         tn_error *error) {
    if (!layout) {
        fail(error, TN_ERROR_LAYOUT, "the layout is NULL");
        return NULL;
    }
    tn_type *type = meta_alloc(table->arena, sizeof *type);
    if (type) {
        type->table = table;
        type->traits = traits;
        type->role = role;
        type->name = meta_strdup(table->arena, layout->name ? layout->name : "(unnamed)");
    }
    if (!type || !type->name)
        fail(error, TN_ERROR_RESOURCE, "no memory for a type");
    else if (define(type, layout, error))
        return type;
    free_type(table->arena, type);
    return NULL;
}

tn_type *types_define(type_table *table, const tn_layout *layout, unsigned traits, tn_error *error) {
    return add_type(table, layout, traits, ROLE_PROGRAM, error);
}

static tn_type *add_own_type(type_table *table, const char *name, const tn_layout *fields, type_role role) {
    tn_layout layout = *fields;
    layout.name = name;
    return add_type(table, &layout, 0, role, NULL);
}

static tn_type *define_own(type_table *table, type_role role) {
    typedef struct weak {
        TN_REF(void) target;
    } weak;
    switch (role) {
    case ROLE_WEAK:
        return add_own_type(table, "tn_weak", TN_LAYOUT(weak, target), role);
    case ROLE_EPHEMERON:
        return add_own_type(table, "tn_ephemeron", TN_LAYOUT(ephemeron, key, value), role);
    case ROLE_GUARD:
        return add_own_type(table, "tn_guard", TN_LAYOUT(guard, object, guardian, previous, next, next_saved),
                            role);
    default:
        return add_own_type(table, "tn_guardian", TN_LAYOUT(tn_guardian, guards, saved), role);
    }
}

/* The loser of a race leaves a type that is never used. */
tn_type *types_own(type_table *table, type_role role) {
    tn_type *known = atomic_load_explicit(&table->own[role], memory_order_acquire);
    tn_type *defined = known ? NULL : define_own(table, role);
    return defined && atomic_compare_exchange_strong(&table->own[role], &known, defined) ? defined : known;
}

/* The shapes and the statics share a reservation. */
#define TABLES_SIZE (TYPE_LIMIT * (sizeof(shape) + sizeof(tn_type *)))

bool types_init(type_table *table, meta_arena *arena, size_t inline_limit) {
    table->arena = arena;
    table->inline_limit = inline_limit;
    lock_init(&table->lock);
    table->shapes = memory_reserve_owner(TABLES_SIZE);
    if (!table->shapes)
        return false;
    table->statics = (_Atomic(tn_type *) *)(table->shapes + TYPE_LIMIT);
    tn_layout filler = {.name = "(filler)", .element_size = WORD};
    return types_define(table, &filler, /*traits=*/0, /*error=*/NULL) && types_own(table, ROLE_WEAK);
}

void types_destroy(type_table *table) {
    for (unsigned id = 0; id < types_count(table); id++)
        free_type(table->arena, table->shapes[id].type);
    memory_release_owner(table->shapes, TABLES_SIZE);
}
