/* Making lists, strings and symbols. */
#include "scheme.h"

struct roots roots;
const primitive *primitives;

value cons(value head, value tail) { return make_pair(head, tail); }

value list_of(const value *items, size_t count, value tail) {
    while (count > 0)
        tail = make_pair(items[--count], tail);
    return tail;
}

value reversed(value list) {
    value result = NIL;
    FOR_EACH (rest, list)
        result = make_pair(car(rest), result);
    return result;
}

ptrdiff_t list_length(value list) {
    ptrdiff_t length = 0;
    for (value landmark = ABSENT; is(PAIR, list) && list != landmark; list = cdr(list)) {
        length++;
        if ((length & (length - 1)) == 0) /* Brent's way to notice a cycle */
            landmark = list;
        gc_poll();
    }
    return list == NIL ? length : -1;
}

value list_to_vector(value list) {
    vector *made = allocate(VECTOR, expect_list(list));
    slot *next = made->items;
    FOR_EACH (rest, list)
        gc_store(next++, car(rest));
    return (value)made;
}

value make_string(const char *bytes, size_t length) {
    string *made = allocate(STRING, length);
    memcpy(made->bytes, bytes, length);
    return (value)made;
}

value make_symbol(value name) {
    symbol *made = allocate(SYMBOL, 0);
    gc_store(&made->name, name);
    return (value)made;
}

value intern(const char *name, size_t length) {
    size_t hash = 0;
    for (size_t i = 0; i < length; i++)
        hash = hash * 31 + (unsigned char)name[i];
    slot *bucket = &roots.symbols[hash % SYMBOL_BUCKETS];
    for (value known = gc_load(bucket); known; known = GET(symbol, known, next))
        if (length_of(GET(symbol, known, name)) == length && memcmp(name_of(known), name, length) == 0)
            return known;
    value made = make_symbol(make_string(name, length));
    SET(symbol, made, next, gc_load(bucket));
    gc_store(bucket, made);
    return made;
}

/* A copy with `length` elements, of which any new ones are zero. */
value resized(kind of, value object, size_t length) {
    uint64_t *copy =
        length <= MAX_LENGTH ? gc_clone((void *)object, &shapes[of], length_of(object), length) : NULL;
    if (!copy)
        out_of_memory();
    *copy = HEADER(of, length);
    return (value)copy;
}
