/* Typed fields of one record. An absent field reads as zero or empty, so that a release may add fields; one
 * of the wrong type is an error. The first error is kept, so a caller checks once, after the last field. */
#pragma once

#include <jansson.h>
#include <tenure.h>

typedef struct log_fields {
    char problem[160]; /* empty while all is well */
} log_fields;

void fields_complain(log_fields *fields, const char *format, ...) __attribute__((format(printf, 2, 3)));
void field_require(log_fields *fields, const json_t *object, const char *key);

/* `object` may be NULL. */
uint64_t field_count(log_fields *fields, const json_t *object, const char *key);
bool field_flag(log_fields *fields, const json_t *object, const char *key);
const char *field_text(log_fields *fields, const json_t *object, const char *key);
json_t *field_object(log_fields *fields, const json_t *object, const char *key);

/* Returns how many the array holds, which must be from `least` to `most`. */
size_t field_counts(log_fields *fields, const json_t *object, const char *key, uint64_t *out, size_t least,
                    size_t most);

/* The same two for numbers from 0 to 1. */
double field_share(log_fields *fields, const json_t *object, const char *key);
size_t field_shares(log_fields *fields, const json_t *object, const char *key, double *out, size_t most);

/* The index of the field's value in `words`. The field is required. */
unsigned field_word(log_fields *fields, const json_t *object, const char *key, const char *const *words,
                    unsigned count);
