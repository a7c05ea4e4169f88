/* Writing a large result as text, through a small buffer. */
#pragma once

#include "base/result_file.h"
#include "base/system.h"

/* It starts as all zero, and `result` is then opened. */
typedef struct text_file {
    result_file result;
    size_t length;
    char buffer[64 * KIB];
} text_file;

bool text_file_commit(text_file *f, tn_error *error); /* as result_commit */

void text_file_put(text_file *f, const char *text);
void text_file_put_count(text_file *f, uint64_t count);
void text_file_put_escaped(text_file *f, const char *text); /* as the inside of a JSON string */
