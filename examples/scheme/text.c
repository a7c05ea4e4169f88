/* Primitives for characters, strings and symbols. A character is a byte, so UTF-8 passes through. */
#include "scheme.h"

DEFINE("substring", 2, 3) {
    size_t length = length_of(expect(STRING, args[0]));
    size_t end = count > 2 ? expect_below(length + 1, args[2]) : length,
           start = expect_below(end + 1, args[1]);
    return make_string(bytes_of(args[0]) + start, end - start);
}

DEFINE("string-append", 0, MANY) {
    size_t length = 0;
    for (size_t i = 0; i < count; i++)
        length += length_of(expect(STRING, args[i]));
    string *made = allocate(STRING, length);
    char *next = made->bytes;
    for (size_t i = 0; i < count; i++)
        next = mempcpy(next, bytes_of(args[i]), length_of(args[i]));
    return (value)made;
}

DEFINE("list->string", 1, 1) {
    string *made = allocate(STRING, expect_list(args[0]));
    char *next = made->bytes;
    FOR_EACH (rest, args[0])
        *next++ = (char)expect_character(car(rest));
    return (value)made;
}

DEFINE("string<?", 2, 2) {
    size_t x = length_of(expect(STRING, args[0])), y = length_of(expect(STRING, args[1]));
    int order = memcmp(bytes_of(args[0]), bytes_of(args[1]), x < y ? x : y);
    return boolean(order ? order < 0 : x < y);
}

DEFINE("char?", 1, 1) { return boolean(is_character(args[0])); }
DEFINE("string?", 1, 1) { return boolean(is(STRING, args[0])); }
DEFINE("symbol?", 1, 1) { return boolean(is(SYMBOL, args[0])); }
DEFINE("char->integer", 1, 1) { return fixnum(expect_character(args[0])); }
DEFINE("integer->char", 1, 1) { return character((int)expect_below(256, args[0])); }
DEFINE("string-length", 1, 1) { return fixnum((int64_t)length_of(expect(STRING, args[0]))); }
DEFINE("string-ref", 2, 2) {
    value text = expect(STRING, args[0]);
    return character(bytes_of(text)[expect_below(length_of(text), args[1])]);
}
DEFINE("string->symbol", 1, 1) {
    value text = expect(STRING, args[0]);
    return intern(bytes_of(text), length_of(text));
}
DEFINE("symbol->string", 1, 1) { return GET(symbol, expect(SYMBOL, args[0]), name); }
DEFINE("gensym", 0, 0) { return make_symbol(make_string("g", 1)); }
