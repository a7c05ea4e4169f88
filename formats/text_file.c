#include "formats/text_file.h"

#include "formats/json_line.h"

#include <string.h>

static void flush(text_file *f) {
    result_write(&f->result, f->buffer, f->length);
    f->length = 0;
}

bool text_file_commit(text_file *f, tn_error *error) {
    flush(f);
    return result_commit(&f->result, error);
}

static inline void put_bytes(text_file *f, const char *bytes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (f->length == sizeof f->buffer)
            flush(f);
        f->buffer[f->length++] = bytes[i];
    }
}

void text_file_put(text_file *f, const char *text) {
    put_bytes(f, text, strlen(text));
}

void text_file_put_count(text_file *f, uint64_t count) {
    char digits[20];
    size_t first = sizeof digits;
    do
        digits[--first] = (char)('0' + count % 10);
    while (count /= 10);
    put_bytes(f, digits + first, sizeof digits - first);
}

void text_file_put_escaped(text_file *f, const char *text) {
    for (char escaped[JSON_CHARACTER_MAX]; *text; text_file_put(f, escaped))
        text += json_escape_character(text, escaped);
}
