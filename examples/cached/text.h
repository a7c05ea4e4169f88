/* Runs of bytes, and the words and numbers in them. Nothing ends at a NUL, since a key may hold one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct text {
    const char *data;
    size_t size;
} text;

/* Bytes on their way to a client. */
typedef struct output {
    char *data;
    size_t size, capacity;
} output;

text text_of(const char *string);
bool text_is(text word, const char *string);
bool text_is_in_any_case(text word, const char *string);

/* Removes the first `size` bytes, or all if there are fewer, and returns them. */
text text_take(text *from, size_t size);
void text_skip_spaces(text *from);

/* Removes and returns the next word, which is empty if only spaces remain. */
text text_take_word(text *from);

/* False unless `digits` is a decimal number no greater than `max`. It may start with a plus sign. */
bool text_to_number(text digits, uint64_t max, uint64_t *number);

/* These write what fits. */
void put_text(output *out, text bytes);
void put_string(output *out, const char *string);
void put_number(output *out, uint64_t number);
