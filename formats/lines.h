/* Reads a text file a line at a time, as UTF-8, however it was saved: with a byte-order mark or without, in
 * UTF-16, and with LF, CRLF or CR. It allocates nothing, and never seeks, so pipes work. */
#pragma once

#include <tenure.h>

enum { LINE_BYTES_MAX = 64 * 1024, LINES_BUFFER_SIZE = 64 * 1024 };

typedef struct line_reader {
    char text[LINE_BYTES_MAX + 1]; /* the current line, without its ending */
    size_t length;
    uint64_t number; /* from 1 */
    bool failed;     /* `error` says why; nothing more is read */

    const char *name;
    tn_error *error;
    int file;
    enum { ENCODING_BYTES, ENCODING_UTF16_LITTLE, ENCODING_UTF16_BIG } encoding;
    bool after_return, repeat;
    size_t at, filled;
    unsigned char buffer[LINES_BUFFER_SIZE];
} line_reader;

/* The caller keeps `file` and `name`, which is for messages. */
void lines_start(line_reader *in, int file, const char *name, tn_error *error);

/* False at the end of the file, and on failure. */
bool lines_next(line_reader *in);

/* Makes the next call give the current line again. */
void lines_repeat(line_reader *in);

/* Records "NAME:LINE: CAUSE" unless there is an earlier failure. Returns false. */
bool lines_fail(line_reader *in, const char *format, ...) __attribute__((format(printf, 2, 3)));
