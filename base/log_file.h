/* Where a log's lines go: each is written whole, or counted as lost. */
#pragma once

#include <stdatomic.h>
#include <tenure.h>

typedef struct log_file {
    int descriptor;
    _Atomic uint64_t lost; /* lines that could not be written; any thread, relaxed */
    atomic_bool torn;      /* a line was written in part, so nothing may follow it; any thread, relaxed */
} log_file;

bool log_file_open(log_file *file, const char *path, tn_error *error);
void log_file_close(log_file *file);
void log_file_abandon(log_file *file); /* in a forked child, which shares the parent's lock */

/* One write(2), which never waits for a pipe's reader. The first failure is said on standard error. */
void log_file_write(log_file *file, const char *line, size_t length);
