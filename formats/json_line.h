/* Builds one JSON object on one line, without allocating and whatever the locale. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    JSON_LINE_MAX = 4096,   /* PIPE_BUF, so that a line goes down a pipe whole or not at all */
    JSON_CHARACTER_MAX = 8, /* once escaped, with a NUL */
    JSON_STRING_MAX = 900   /* once escaped. A longer string is cut between characters and ends in "..." */
};

typedef struct json_line {
    size_t length;
    bool overflowed;
    char text[JSON_LINE_MAX]; /* not NUL-terminated */
} json_line;

void json_line_start(json_line *line);
bool json_line_finish(json_line *line); /* adds the newline; false if the line did not fit */

/* `key` is a plain identifier, or NULL inside an array. */
void json_put_count(json_line *line, const char *key, uint64_t value);
void json_put_counts(json_line *line, const char *key, const uint64_t *values, size_t count);
void json_put_share(json_line *line, const char *key, double value); /* 0 to 1, to six places */
void json_put_flag(json_line *line, const char *key, bool value);
void json_put_text(json_line *line, const char *key, const char *value); /* bad UTF-8 becomes U+FFFD */

/* Spells the first character of `text` as a JSON string holds it. Returns how many bytes of `text` it used.
 */
size_t json_escape_character(const char *text, char escaped[static JSON_CHARACTER_MAX]);

void json_open_object(json_line *line, const char *key);
void json_close_object(json_line *line);
void json_open_array(json_line *line, const char *key);
void json_close_array(json_line *line);
