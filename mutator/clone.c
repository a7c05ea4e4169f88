/* tn_clone. Slots go through the barriers, and the data between them is copied as it lies. */
#include "mutator/arguments.h"

#include <string.h>

enum { BYTES_BETWEEN_POLLS = 16384 };

typedef struct cloning {
    tn_thread *thread;
    const char *from;
    char *to;
    size_t done; /* bytes */
} cloning;

static void copy_data_until(cloning *c, size_t offset) {
    if (offset > c->done)
        memcpy(c->to + c->done, c->from + c->done, offset - c->done);
    c->done = offset;
}

ALWAYS_INLINE void copy_through_slot(void *context, slot *place) {
    cloning *c = context;
    copy_data_until(c, (size_t)((char *)place - c->to));
    tn_store_(c->thread, (void *)place, tn_load_(c->thread, c->from + c->done));
    c->done += WORD;
}

void *tn_clone(tn_thread *t, const void *object, size_t length) {
    uint64_t header = checked_header(t, object, "tn_clone");
    const shape *s = shape_of(&t->heap->types, header);
    if (s->type->role != ROLE_PROGRAM)
        misuse("tn_clone", "a %s cannot be cloned", s->type->name);
    check_length(s->type, length, "tn_clone");
    cloning c = {.thread = t, .from = object, .to = tn_new_array_(t, s->type, length, "tn_clone:0", 0)};
    if (!c.to)
        return NULL;
    size_t elements = lesser(length, header_length(header)) * s->element_size;
    size_t array = s->kind == SHAPE_ARRAY ? elements : 0, size = s->elements_offset + elements - array;
    for (uintptr_t body = (uintptr_t)c.to; c.done < size; tn_poll(t)) {
        size_t stop = lesser(size, c.done + BYTES_BETWEEN_POLLS);
        visit_slots_between(s, object_of(body), header, body + c.done, body + stop, copy_through_slot, &c);
        copy_data_until(&c, stop);
    }
    tn_copy_refs(t, c.to + size, c.from + size, array / WORD);
    tn_keep(object);
    return c.to;
}
