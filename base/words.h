/* Small helpers for text that people type. They treat only ASCII as special, whatever the host's locale. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

static inline char lower_ascii(char c) {
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

/* Narrows a span to exclude the white space, no-break spaces included, at both of its ends. */
void trim_span(const char **text, size_t *length);

/* Turns control characters into '?', so that a message stays one line and cannot drive a terminal. */
void replace_controls(char *text);

bool same_word(const char *a, const char *b); /* but for letter case */

/* Edits that turn one into the other. Only the first 63 bytes of `known` count. */
size_t edit_distance(const char *typed, const char *known);
