/* Reads a text file a line at a time, with LF, CRLF or CR. A file that starts with the byte-order mark of
 * UTF-16 or UTF-32 is decoded to UTF-8, and any other is read as it is. Pipes work. */
#pragma once

#include <iconv.h>
#include <tenure.h>

enum { LINE_BYTES_MAX = 64 * 1024, LINES_BUFFER_SIZE = 64 * 1024 };

typedef struct line_bytes {
    size_t at, filled; /* what lies between is still to be used */
    char bytes[LINES_BUFFER_SIZE];
} line_bytes;

typedef struct line_reader {
    char text[LINE_BYTES_MAX + 1]; /* the current line, without its ending */
    size_t length;
    uint64_t number; /* from 1 */
    bool unended;    /* the file stops without ending the line */
    bool failed;     /* `error` says why; nothing more is read */

    const char *name;
    tn_error *error;
    int file;
    const char *encoding; /* what `decoder` decodes; NULL if there is none */
    iconv_t decoder;
    bool after_return, repeat;
    line_bytes raw, decoded;
} line_reader;

/* The caller keeps `file` and `name`, which is for messages. */
void lines_start(line_reader *in, int file, const char *name, tn_error *error);
void lines_finish(line_reader *in);

/* Before the first line, passes over the NULs that rotation by copytruncate leaves at the start of a file. */
void lines_skip_hole(line_reader *in);

/* False at the end of the file, and on failure. */
bool lines_next(line_reader *in);

/* Makes the next call give the current line again. */
void lines_repeat(line_reader *in);

/* Records "NAME:LINE: CAUSE" unless there is an earlier failure. Returns false. */
bool lines_fail(line_reader *in, const char *format, ...) __attribute__((format(printf, 2, 3)));
