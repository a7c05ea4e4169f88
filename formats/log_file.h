/* Where a log's lines go: each is written whole, or counted as lost. */
#pragma once

#include <stdatomic.h>
#include <tenure.h>

typedef struct log_file {
    _Atomic int descriptor; /* -1 in a forked child, until one thread of one child has won the file's lock */
    char *path;             /* absolute, from malloc; or NULL */
    _Atomic uint64_t size;  /* as far as this process knows; any thread, relaxed */
    _Atomic uint64_t lost;  /* lines that could not be written; any thread, relaxed */
    atomic_bool torn;       /* a line was written in part, so nothing may follow it; any thread, relaxed */
} log_file;

bool log_file_open(log_file *file, const char *path, tn_error *error);
void log_file_close(log_file *file);

/* In a forked child. If the parent goes without another word, as in daemon(3), the child carries the log on.
 */
void log_file_abandon(log_file *file);

/* One write(2), which never waits for a pipe's reader. The first failure is said on standard error. */
void log_file_write(log_file *file, const char *line, size_t length);
