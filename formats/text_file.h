/* Writing a large file through a small buffer. After the first failure, the rest is dropped, and closing
 * reports it. A regular file is replaced only by a whole one. */
#pragma once

#include "base/system.h"

#include <limits.h>
#include <tenure.h>

typedef struct text_file {
    const char *path;
    char partial[PATH_MAX]; /* where it is written meanwhile; empty if in place */
    int descriptor;
    int failure; /* an errno, or 0 */
    size_t length;
    char buffer[64 * KIB];
} text_file;

void text_file_open(text_file *f, const char *path);                   /* which may set `failure` */
bool text_file_close(text_file *f, const char *what, tn_error *error); /* `what` names it in the message */

void text_file_put(text_file *f, const char *text);
void text_file_put_count(text_file *f, uint64_t count);
void text_file_put_quoted(text_file *f, const char *text); /* as a JSON string */
