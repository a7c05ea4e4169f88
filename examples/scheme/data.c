/* Primitives for equality, pairs, lists and vectors. */
#include "scheme.h"

static bool are_eqv(value x, value y) {
    return x == y || (is(LARGE_INTEGER, x) && is(LARGE_INTEGER, y) &&
                      ((large_integer *)x)->number == ((large_integer *)y)->number);
}

static bool are_equal(value x, value y) {
    check_c_stack();
    for (; x != y && is(PAIR, x) && is(PAIR, y); x = cdr(x), y = cdr(y))
        if (!are_equal(car(x), car(y)))
            return false;
    if (is(STRING, x) && is(STRING, y))
        return length_of(x) == length_of(y) && memcmp(bytes_of(x), bytes_of(y), length_of(x)) == 0;
    if (x == y || !is(VECTOR, x) || !is(VECTOR, y) || length_of(x) != length_of(y))
        return are_eqv(x, y);
    for (size_t i = 0; i < length_of(x); i++)
        if (!are_equal(GET(vector, x, items[i]), GET(vector, y, items[i])))
            return false;
    return true;
}

/* `car`, `cadr` and the like do what their names spell. */
FUNCTION(follow_path) {
    const char *name = running->callee->name;
    value v = args[0];
    for (size_t i = strlen(name) - 2; i > 0; i--)
        v = name[i] == 'a' ? car(expect(PAIR, v)) : cdr(expect(PAIR, v));
    return v;
}

SHARED(follow_path, "car", 1, 1)
SHARED(follow_path, "cdr", 1, 1)
SHARED(follow_path, "caar", 1, 1)
SHARED(follow_path, "cadr", 1, 1)
SHARED(follow_path, "cdar", 1, 1)
SHARED(follow_path, "cddr", 1, 1)
SHARED(follow_path, "caadr", 1, 1)
SHARED(follow_path, "cadar", 1, 1)
SHARED(follow_path, "caddr", 1, 1)
SHARED(follow_path, "cdadr", 1, 1)
SHARED(follow_path, "cdddr", 1, 1)
SHARED(follow_path, "cadddr", 1, 1)

DEFINE("append", 0, MANY) {
    value result = count ? args[--count] : NIL;
    while (count-- > 0) {
        expect_list(args[count]);
        value tail = result, last = ABSENT;
        FOR_EACH (rest, args[count]) {
            value copy = make_pair(car(rest), tail);
            if (last)
                SET(pair, last, cdr, copy);
            else
                result = copy;
            last = copy;
        }
    }
    return result;
}

static value fill_from(size_t start, value items, value filler) {
    for (size_t i = start, length = length_of(items); i < length; i++) {
        SET(vector, items, items[i], filler);
        gc_poll();
    }
    return items;
}

DEFINE("make-vector", 1, 2) {
    return fill_from(0, (value)allocate(VECTOR, expect_below(MAX_LENGTH, args[0])),
                     count > 1 ? args[1] : FALSE);
}

/* (vector-resize vector length [filler]) is a longer or shorter copy. */
DEFINE("vector-resize", 2, 3) {
    value copy = resized(VECTOR, expect(VECTOR, args[0]), expect_below(MAX_LENGTH, args[1]));
    return fill_from(length_of(args[0]), copy, count > 2 ? args[2] : FALSE);
}

DEFINE("vector", 0, MANY) {
    vector *made = allocate(VECTOR, count);
    for (size_t i = 0; i < count; i++)
        gc_store(&made->items[i], args[i]);
    return (value)made;
}

static slot *item_at(value items, value index) {
    size_t position = expect_below(length_of(expect(VECTOR, items)), index);
    return &((vector *)items)->items[position];
}

DEFINE("eq?", 2, 2) { return boolean(args[0] == args[1]); }
DEFINE("eqv?", 2, 2) { return boolean(are_eqv(args[0], args[1])); }
DEFINE("equal?", 2, 2) { return boolean(are_equal(args[0], args[1])); }
DEFINE("not", 1, 1) { return boolean(args[0] == FALSE); }
DEFINE("null?", 1, 1) { return boolean(args[0] == NIL); }
DEFINE("pair?", 1, 1) { return boolean(is(PAIR, args[0])); }
DEFINE("list?", 1, 1) { return boolean(list_length(args[0]) >= 0); }
DEFINE("vector?", 1, 1) { return boolean(is(VECTOR, args[0])); }
DEFINE("cons", 2, 2) { return make_pair(args[0], args[1]); }
DEFINE("set-car!", 2, 2) { return SET(pair, expect(PAIR, args[0]), car, args[1]), UNSPECIFIED; }
DEFINE("set-cdr!", 2, 2) { return SET(pair, expect(PAIR, args[0]), cdr, args[1]), UNSPECIFIED; }
DEFINE("list", 0, MANY) { return list_of(args, count, NIL); }
DEFINE("length", 1, 1) { return fixnum((int64_t)expect_list(args[0])); }
DEFINE("reverse", 1, 1) { return expect_list(args[0]), reversed(args[0]); }
DEFINE("list->vector", 1, 1) { return list_to_vector(args[0]); }
DEFINE("vector-length", 1, 1) { return fixnum((int64_t)length_of(expect(VECTOR, args[0]))); }
DEFINE("vector-ref", 2, 2) { return gc_load(item_at(args[0], args[1])); }
DEFINE("vector-set!", 3, 3) { return gc_store(item_at(args[0], args[1]), args[2]), UNSPECIFIED; }
DEFINE("vector-fill!", 2, 2) { return fill_from(0, expect(VECTOR, args[0]), args[1]), UNSPECIFIED; }
