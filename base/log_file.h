/* Where a log's lines go. Whatever happens to the file, the host sees no signal and no change of errno. */
#pragma once

#include <stdatomic.h>
#include <tenure.h>

typedef struct log_file {
    int descriptor;
    _Atomic uint64_t lost; /* lines that could not be written; any thread, relaxed */
    atomic_bool torn;      /* a line was written in part, so nothing may follow it; any thread, relaxed */
} log_file;

/* Empties `path`. If another heap is logging there, takes the first free of PATH.1, PATH.2, ... instead. */
bool log_file_open(log_file *file, const char *path, tn_error *error);
void log_file_close(log_file *file);
void log_file_abandon(log_file *file); /* in a forked child, which shares the parent's lock */

/* One write(2), which never waits for a pipe's reader. The first failure is said on standard error. */
void log_file_write(log_file *file, const char *line, size_t length);

/* One line on standard error, after "tenure: ", with control characters shown as '?'. */
void log_to_stderr(const char *format, ...) __attribute__((format(printf, 1, 2)));
