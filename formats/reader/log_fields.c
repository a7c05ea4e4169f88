#include "formats/reader/log_fields.h"

#include <stdarg.h>
#include <string.h>

void fields_complain(log_fields *fields, const char *format, ...) {
    if (fields->problem[0])
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fields->problem, sizeof fields->problem, format, arguments);
    va_end(arguments);
}

void field_require(log_fields *fields, const json_t *object, const char *key) {
    if (!json_object_get(object, key))
        fields_complain(fields, "\"%s\" is missing", key);
}

/* Other tools may have rewritten 1000 as 1000.0 or 1e3. */
static uint64_t count_of(log_fields *fields, const json_t *value, const char *key) {
    if (json_is_integer(value) && json_integer_value(value) >= 0)
        return (uint64_t)json_integer_value(value);
    double real = json_is_real(value) ? json_real_value(value) : -1;
    if (real >= 0 && real < 0x1p63 && real == (double)(uint64_t)real)
        return (uint64_t)real;
    fields_complain(fields, "\"%s\" must hold a whole number, zero or more", key);
    return 0;
}

uint64_t field_count(log_fields *fields, const json_t *object, const char *key) {
    const json_t *value = json_object_get(object, key);
    return value ? count_of(fields, value, key) : 0;
}

bool field_flag(log_fields *fields, const json_t *object, const char *key) {
    const json_t *value = json_object_get(object, key);
    if (value && !json_is_boolean(value))
        fields_complain(fields, "\"%s\" must be true or false", key);
    return json_is_true(value);
}

const char *field_text(log_fields *fields, const json_t *object, const char *key) {
    const json_t *value = json_object_get(object, key);
    if (json_is_string(value))
        return json_string_value(value);
    if (value)
        fields_complain(fields, "\"%s\" must be a string", key);
    return "";
}

json_t *field_object(log_fields *fields, const json_t *object, const char *key) {
    json_t *value = json_object_get(object, key);
    if (json_is_object(value))
        return value;
    if (value)
        fields_complain(fields, "\"%s\" must be an object", key);
    return NULL;
}

/* NULL if it is absent or wrong. */
static const json_t *field_numbers(log_fields *fields, const json_t *object, const char *key, size_t least,
                                   size_t most) {
    const json_t *array = json_object_get(object, key);
    size_t count = json_array_size(array);
    if (!array || (json_is_array(array) && count >= least && count <= most))
        return array;
    fields_complain(fields, "\"%s\" must be an array of %s%zu numbers", key, least < most ? "up to " : "",
                    most);
    return NULL;
}

size_t field_counts(log_fields *fields, const json_t *object, const char *key, uint64_t *out, size_t least,
                    size_t most) {
    const json_t *array = field_numbers(fields, object, key, least, most);
    for (size_t i = 0; i < json_array_size(array); i++)
        out[i] = count_of(fields, json_array_get(array, i), key);
    return json_array_size(array);
}

static double share_of(log_fields *fields, const json_t *value, const char *key) {
    double share = json_number_value(value);
    if (json_is_number(value) && share >= 0 && share <= 1)
        return share;
    fields_complain(fields, "\"%s\" must hold a number from 0 to 1", key);
    return 0;
}

double field_share(log_fields *fields, const json_t *object, const char *key) {
    const json_t *value = json_object_get(object, key);
    return value ? share_of(fields, value, key) : 0;
}

size_t field_shares(log_fields *fields, const json_t *object, const char *key, double *out, size_t most) {
    const json_t *array = field_numbers(fields, object, key, 0, most);
    for (size_t i = 0; i < json_array_size(array); i++)
        out[i] = share_of(fields, json_array_get(array, i), key);
    return json_array_size(array);
}

unsigned field_word(log_fields *fields, const json_t *object, const char *key, const char *const *words,
                    unsigned count) {
    field_require(fields, object, key);
    const char *word = field_text(fields, object, key);
    for (unsigned i = 0; i < count; i++)
        if (strcasecmp(word, words[i]) == 0)
            return i;
    fields_complain(fields, "\"%s\" has the unknown value \"%.40s\"", key, word);
    return 0;
}
