/* What the tests of the log's writer and reader share. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "formats/reader/log_reader.h"

#include <cmocka.h>

typedef struct open_log {
    tn_error error;
    line_reader *in;
    log_reader *reader; /* NULL if the header was refused */
} open_log;

void open_file(open_log *log, const char *path);
void open_text(open_log *log, const char *text, size_t length);
log_record expect_record(open_log *log, record_kind kind);

/* Reads the rest and closes the log. Returns how many records that was, or -1 if anything failed. */
int read_to_end(open_log *log);

void assert_contains(const char *text, const char *part);
