#include "base/words.h"

#include "base/system.h"

#include <string.h>

enum { KNOWN_MAX = 63 };

static const char NO_BREAK_SPACE[] = "\xc2\xa0";

static bool is_space(char c) {
    return c == ' ' || (c >= '\t' && c <= '\r');
}

void trim_span(const char **text, size_t *length) {
    const char *start = *text;
    const char *end = start + *length;
    while (start < end) {
        if (is_space(*start))
            start++;
        else if (end - start >= 2 && memcmp(start, NO_BREAK_SPACE, 2) == 0)
            start += 2;
        else if (is_space(end[-1]))
            end--;
        else if (end - start >= 2 && memcmp(end - 2, NO_BREAK_SPACE, 2) == 0)
            end -= 2;
        else
            break;
    }
    *text = start;
    *length = (size_t)(end - start);
}

void replace_controls(char *text) {
    for (; *text; text++)
        if ((unsigned char)*text < ' ')
            *text = '?';
}

bool same_word(const char *a, const char *b) {
    for (; *a && lower_ascii(*a) == lower_ascii(*b); a++)
        b++;
    return !*a && !*b;
}

size_t edit_distance(const char *typed, const char *known) {
    size_t length = strnlen(known, KNOWN_MAX);
    size_t row[KNOWN_MAX + 1];
    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (; *typed; typed++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            size_t substituted = diagonal + (*typed != known[j - 1]);
            diagonal = row[j];
            row[j] = lesser(substituted, lesser(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}
