/* tn_string: an object that is nothing but its bytes and a NUL. tenure/collections.hpp relies on that too. */
#include "common.h"

#include <stdarg.h>
#include <stdio.h>

static tn_static_type string_type = {.layout = {.name = "tn_string", .size = 1, .element_size = 1}};

char *tn_string_data(const tn_string *string) {
    return (char *)string;
}

size_t tn_string_length(const tn_string *string) {
    return tn_length(string);
}

tn_string *tn_string_new(tn_thread *t, const void *bytes, size_t length) {
    tn_string *string = NEW(t, string_type, length);
    if (string && bytes)
        copy_bytes(string, bytes, length);
    return string;
}

tn_string *tn_string_concat(tn_thread *t, const tn_string *string, const void *bytes, size_t length) {
    size_t start = tn_length(string);
    tn_string *joined = NEW(t, string_type, length > SIZE_MAX - start ? SIZE_MAX : start + length);
    if (joined) {
        copy_bytes(joined, string, start);
        copy_bytes(tn_string_data(joined) + start, bytes, length);
    }
    return joined;
}

tn_string *tn_string_format(tn_thread *t, const char *format, ...) {
    char text[256]; /* most results fit, and are formatted only once */
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (length < 0)
        return NULL;
    bool fits = (size_t)length < sizeof text;
    tn_string *string = tn_string_new(t, fits ? text : NULL, (size_t)length);
    if (string && !fits) {
        va_start(arguments, format);
        vsnprintf(tn_string_data(string), (size_t)length + 1, format, arguments);
        va_end(arguments);
    }
    return string;
}

int tn_string_compare(const tn_string *a, const tn_string *b) {
    return compare_bytes(a, tn_length(a), b, tn_length(b));
}
