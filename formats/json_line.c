#include "formats/json_line.h"

#include "formats/utf8.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static void append_bytes(json_line *line, const char *bytes, size_t count) {
    if (count > sizeof line->text - line->length) {
        line->overflowed = true;
        return;
    }
    memcpy(line->text + line->length, bytes, count);
    line->length += count;
}

static void append(json_line *line, const char *text) {
    append_bytes(line, text, strlen(text));
}

static void append_key(json_line *line, const char *key) {
    char last = line->text[line->length - 1];
    if (last != '{' && last != '[')
        append(line, ",");
    if (key) {
        append(line, "\"");
        append(line, key);
        append(line, "\":");
    }
}

static void put(json_line *line, const char *key, const char *literal) {
    append_key(line, key);
    append(line, literal);
}

size_t json_escape_character(const char *text, char escaped[static JSON_CHARACTER_MAX]) {
    size_t length = utf8_character_length(text);
    unsigned char first = (unsigned char)*text;
    if (length == 0) {
        memcpy(escaped, UTF8_REPLACEMENT, sizeof UTF8_REPLACEMENT);
        return 1;
    }
    if (first < ' ' || first == 0x7f) {
        snprintf(escaped, JSON_CHARACTER_MAX, "\\u%04x", first);
        return 1;
    }
    if (first == '"' || first == '\\')
        *escaped++ = '\\';
    *(char *)mempcpy(escaped, text, length) = '\0';
    return length;
}

void json_line_start(json_line *line) {
    line->length = 0;
    line->overflowed = false;
    append(line, "{");
}

bool json_line_finish(json_line *line) {
    append(line, "}\n");
    return !line->overflowed;
}

void json_put_count(json_line *line, const char *key, uint64_t value) {
    char digits[24];
    /* Most parsers refuse an integer past the signed range. */
    snprintf(digits, sizeof digits, "%" PRIu64, value > INT64_MAX ? INT64_MAX : value);
    put(line, key, digits);
}

void json_put_counts(json_line *line, const char *key, const uint64_t *values, size_t count) {
    json_open_array(line, key);
    for (size_t i = 0; i < count; i++)
        json_put_count(line, /*key=*/NULL, values[i]);
    json_close_array(line);
}

void json_put_share(json_line *line, const char *key, double value) {
    enum { MILLION = 1000000 };
    unsigned millionths = value >= 1 ? MILLION : 0; /* a NaN stays 0 */
    if (value > 0 && value < 1)
        millionths = (unsigned)(value * 2 * (double)MILLION + 1) / 2;

    /* Not %f, whose decimal point belongs to the host's locale. */
    char digits[24];
    int end = snprintf(digits, sizeof digits, "%u.%06u", millionths / MILLION, millionths % MILLION);
    while (digits[end - 1] == '0')
        end--;
    digits[digits[end - 1] == '.' ? end - 1 : end] = '\0';
    put(line, key, digits);
}

void json_put_flag(json_line *line, const char *key, bool value) {
    put(line, key, value ? "true" : "false");
}

void json_put_text(json_line *line, const char *key, const char *value) {
    put(line, key, "\"");
    size_t limit = line->length + JSON_STRING_MAX;
    const char *rest = value ? value : "";
    for (char escaped[JSON_CHARACTER_MAX]; *rest && line->length < limit; append(line, escaped))
        rest += json_escape_character(rest, escaped);
    append(line, *rest ? "...\"" : "\"");
}

void json_open_object(json_line *line, const char *key) {
    put(line, key, "{");
}

void json_close_object(json_line *line) {
    append(line, "}");
}

void json_open_array(json_line *line, const char *key) {
    put(line, key, "[");
}

void json_close_array(json_line *line) {
    append(line, "]");
}
