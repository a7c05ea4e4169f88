#include "heap/fields.h"

#include "base/error.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* One entry of `refs`. */
typedef struct field {
    size_t offset, slots;
    size_t size;  /* of all of it, or of one element if it is flexible */
    size_t flags; /* as packed, or 0 for a plain offset */
} field;

/* One block: the names, parallel to the type's `refs`, and then their text. */
struct field_names {
    size_t size;
    const char *of_slot[];
};

static field field_at(const tn_layout *layout, size_t index) {
    size_t entry = layout->refs[index], mask = ((size_t)1 << TN_COUNT_SHIFT_) - 1;
    if (entry >> 60 != TN_PACKED_ >> 60)
        return (field){.offset = entry, .slots = 1, .size = WORD};
    size_t offset = entry & mask, count = entry >> TN_COUNT_SHIFT_ & mask;
    if (entry & TN_DATA_)
        return (field){.offset = offset, .size = count, .flags = entry};
    return (field){.offset = offset * WORD, .slots = count, .size = count * WORD, .flags = entry};
}

static bool check_alignment(const tn_type *type, size_t flags, tn_error *error) {
    if (flags & TN_NEEDS_MORE_)
        return fail(error, TN_ERROR_LAYOUT,
                    "type %s needs an alignment of more than 16 bytes, which no object can have", type->name);
    if (flags & TN_NEEDS_16_ && !(type->traits & TN_ALIGN_16))
        return fail(
            error, TN_ERROR_LAYOUT,
            "type %s needs an alignment of 16 bytes: define it with tn_type_define_as and TN_ALIGN_16",
            type->name);
    return true;
}

static size_t *list_slots(size_t *next, size_t offset, size_t slots) {
    for (size_t i = 0; i < slots; i++)
        *next++ = offset + i * WORD;
    return next;
}

bool fields_unpack(const tn_type *type, const tn_layout *layout, plain_layout *plain, tn_error *error) {
    *plain = (plain_layout){.layout = *layout, .least_size = layout->size};
    /* Only a struct with no slots, or none but a flexible array, has an entry more than it has words. */
    if (!layout->refs || layout->ref_count > layout->size / WORD + 1)
        return true; /* to be judged as it stands */

    size_t flags = 0, slots = 0;
    field elements = {0};
    for (size_t i = 0; i < layout->ref_count; i++) {
        field f = field_at(layout, i);
        flags |= f.flags;
        if (f.flags & TN_FLEXIBLE_)
            elements = f;
        else
            slots += f.slots;
    }
    if (!flags)
        return true;
    if (!check_alignment(type, flags, error))
        return false;
    if (slots > layout->size / WORD || elements.slots > PART_LIMIT / WORD)
        return fail(error, TN_ERROR_LAYOUT, "type %s: its fields have more slots than fit in %zu bytes",
                    type->name, layout->size);
    size_t alignment = flags & TN_NEEDS_16_ ? 2 * WORD : WORD;
    if (elements.size && elements.offset + alignment <= layout->size) /* more than padding lies behind it */
        return fail(error, TN_ERROR_LAYOUT, "type %s: an array of no length must be the last field",
                    type->name);

    plain->offsets_size = (slots + elements.slots + 1) * sizeof(size_t);
    size_t *next = plain->offsets = meta_alloc(type->table->arena, plain->offsets_size);
    if (!next)
        return fail(error, TN_ERROR_RESOURCE, "no memory for type %s", type->name);
    plain->layout.refs = next;
    plain->layout.ref_count = slots;
    for (size_t i = 0; i < layout->ref_count; i++) {
        field f = field_at(layout, i);
        if (!(f.flags & TN_FLEXIBLE_))
            next = list_slots(next, f.offset, f.slots);
    }
    if (elements.size) {
        plain->layout.size = elements.offset;
        plain->least_size = greater(layout->size, elements.offset);
        plain->layout.element_size = elements.size;
        plain->layout.element_refs = next;
        plain->layout.element_ref_count = elements.slots;
        list_slots(next, 0, elements.slots);
    }
    return true;
}

/* The first name, or NULL. A program that has changed the count of `refs` has made the names useless. */
static const char *names_in(const tn_layout *layout) {
    uintptr_t tagged = (uintptr_t)layout->element_refs;
    if (layout->element_ref_count || tagged >> 48 != TN_NAMES_TAG_ >> 48)
        return NULL;
    const char *first = (const char *)(tagged - TN_NAMES_TAG_);
    size_t count = 0;
    for (const char *name = first; *name; name += strlen(name) + 1)
        count++;
    return count == layout->ref_count ? first : NULL;
}

static const size_t *find_ref(const tn_type *type, size_t offset) {
    return bsearch(&offset, type->refs, type->ref_count, sizeof offset, ascending);
}

/* Returns the size of the names' block, and fills `block` in unless it is NULL. */
static size_t write_names(const tn_type *type, const tn_layout *layout, struct field_names *block) {
    size_t used = sizeof *block + type->ref_count * sizeof(char *);
    const char *name = names_in(layout);
    for (size_t i = 0; i < layout->ref_count; i++, name += strlen(name) + 1) {
        field f = field_at(layout, i);
        for (size_t index = 0; index < f.slots && !(f.flags & TN_FLEXIBLE_); index++) {
            char *text = block ? (char *)block + used : NULL;
            size_t room = block ? block->size - used : 0;
            used += 1 + (size_t)(f.slots > 1 ? snprintf(text, room, "%s[%zu]", name, index)
                                             : snprintf(text, room, "%s", name));
            if (block)
                block->of_slot[find_ref(type, f.offset + index * WORD) - type->refs] = text;
        }
    }
    return used;
}

bool fields_name(tn_type *type, const tn_layout *layout, tn_error *error) {
    if (!type->ref_count || !names_in(layout))
        return true;
    size_t size = write_names(type, layout, /*block=*/NULL);
    type->field_names = meta_alloc(type->table->arena, size);
    if (!type->field_names)
        return fail(error, TN_ERROR_RESOURCE, "no memory for type %s", type->name);
    type->field_names->size = size;
    write_names(type, layout, type->field_names);
    return true;
}

void fields_free_names(meta_arena *arena, struct field_names *names) {
    meta_free(arena, names, names ? names->size : 0);
}

const char *type_field_name(const tn_type *type, size_t offset) {
    const size_t *ref = type->field_names ? find_ref(type, offset) : NULL;
    return ref ? type->field_names->of_slot[ref - type->refs] : NULL;
}
