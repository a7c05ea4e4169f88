/* tn_vector: a count, and an array that doubles. The slots past the count are NULL, so they hold nothing. */
#include "common.h"

enum { LEAST_CAPACITY = 4 };

struct tn_vector {
    TN_REF(slot) slots; /* NULL until there is something to hold */
    size_t count;
};

static tn_static_type vector_type = {.layout = {.name = "tn_vector", .size = sizeof(tn_vector), REFS(0)}};
static tn_static_type slots_type = {.layout = {.name = "tn_vector slots", SLOT_ELEMENTS}};

static inline void check_index(const char *call, size_t index, size_t end) {
    if (index >= end)
        tn_misuse_(call, "the index is out of range");
}

static inline size_t capacity_of(tn_thread *t, tn_vector *vector) {
    slot *slots = tn_load(t, &vector->slots);
    return slots ? tn_length(slots) : 0;
}

static inline slot *slot_at(tn_thread *t, tn_vector *vector, size_t index) {
    return tn_load(t, &vector->slots) + index;
}

tn_vector *tn_vector_new(tn_thread *t) {
    return NEW(t, vector_type, 0);
}

size_t tn_vector_count(tn_thread *t, tn_vector *vector) {
    (void)t;
    return vector->count;
}

void *tn_vector_get(tn_thread *t, tn_vector *vector, size_t index) {
    check_index("tn_vector_get", index, vector->count);
    return tn_load(t, slot_at(t, vector, index));
}

void tn_vector_set(tn_thread *t, tn_vector *vector, size_t index, const void *value) {
    check_index("tn_vector_set", index, vector->count);
    tn_store(t, slot_at(t, vector, index), value);
}

bool tn_vector_reserve(tn_thread *t, tn_vector *vector, size_t capacity) {
    if (capacity <= capacity_of(t, vector))
        return true;
    slot *larger = NEW(t, slots_type, capacity);
    if (!larger)
        return false;
    tn_copy_refs(t, larger, tn_load(t, &vector->slots), vector->count);
    tn_store(t, &vector->slots, larger);
    return true;
}

static inline bool make_room(tn_thread *t, tn_vector *vector, size_t count) {
    size_t capacity = capacity_of(t, vector), doubled = capacity ? 2 * capacity : LEAST_CAPACITY;
    return count <= capacity || tn_vector_reserve(t, vector, count > doubled ? count : doubled);
}

bool tn_vector_push(tn_thread *t, tn_vector *vector, const void *value) {
    if (!make_room(t, vector, vector->count + 1))
        return false;
    tn_store(t, slot_at(t, vector, vector->count++), value);
    return true;
}

void *tn_vector_pop(tn_thread *t, tn_vector *vector) {
    if (!vector->count)
        return NULL;
    slot *last = slot_at(t, vector, --vector->count);
    void *value = tn_load(t, last);
    tn_store(t, last, NULL);
    return value;
}

bool tn_vector_insert(tn_thread *t, tn_vector *vector, size_t index, const void *value) {
    size_t count = vector->count;
    check_index("tn_vector_insert", index, count + 1);
    if (!tn_vector_push(t, vector, NULL))
        return false;
    slot *place = slot_at(t, vector, index);
    tn_copy_refs(t, place + 1, place, count - index);
    tn_store(t, place, value);
    return true;
}

void *tn_vector_remove(tn_thread *t, tn_vector *vector, size_t index) {
    check_index("tn_vector_remove", index, vector->count);
    slot *place = slot_at(t, vector, index);
    void *value = tn_load(t, place);
    tn_copy_refs(t, place, place + 1, vector->count - index - 1);
    tn_vector_pop(t, vector);
    return value;
}

bool tn_vector_resize(tn_thread *t, tn_vector *vector, size_t count) {
    if (!make_room(t, vector, count))
        return false;
    for (; vector->count > count; tn_poll(t))
        tn_vector_pop(t, vector);
    vector->count = count;
    return true;
}

void tn_vector_clear(tn_thread *t, tn_vector *vector) {
    tn_store(t, &vector->slots, NULL);
    vector->count = 0;
}
