#include "text.h"

#include <string.h>

text text_of(const char *string) {
    return (text){string, strlen(string)};
}

bool text_is(text word, const char *string) {
    return word.size == strlen(string) && memcmp(word.data, string, word.size) == 0;
}

bool text_is_in_any_case(text word, const char *string) {
    return word.size == strlen(string) && strncasecmp(word.data, string, word.size) == 0;
}

text text_take(text *from, size_t size) {
    text taken = {from->data, size < from->size ? size : from->size};
    from->data += taken.size;
    from->size -= taken.size;
    return taken;
}

void text_skip_spaces(text *from) {
    while (from->size && from->data[0] == ' ')
        text_take(from, 1);
}

text text_take_word(text *from) {
    text_skip_spaces(from);
    const char *space = memchr(from->data, ' ', from->size);
    return text_take(from, space ? (size_t)(space - from->data) : from->size);
}

bool text_to_number(text digits, uint64_t max, uint64_t *number) {
    text_take(&digits, digits.size && digits.data[0] == '+');
    *number = 0;
    for (size_t i = 0; i < digits.size; i++) {
        unsigned digit = (unsigned)(digits.data[i] - '0');
        if (digit > 9 || __builtin_mul_overflow(*number, 10U, number) ||
            __builtin_add_overflow(*number, digit, number))
            return false;
    }
    return digits.size > 0 && *number <= max;
}

void put_text(output *out, text bytes) {
    bytes = text_take(&bytes, out->capacity - out->size);
    memcpy(out->data + out->size, bytes.data, bytes.size);
    out->size += bytes.size;
}

void put_string(output *out, const char *string) {
    put_text(out, text_of(string));
}

void put_number(output *out, uint64_t number) {
    char digits[20];
    size_t first = sizeof digits;
    do {
        digits[--first] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    put_text(out, (text){digits + first, sizeof digits - first});
}
