/* Where a log's lines go. Whatever happens to the file, the host sees no signal and no change of errno. */
#pragma once

#include <stdatomic.h>
#include <tenure.h>

/* Opens, locks and empties `path`; or, if another heap holds it, the first free of PATH.1, PATH.2, ...
 * Returns a descriptor that never blocks, or -1. `what` names the kind of file in messages. */
int claim_output(const char *path, const char *what, tn_error *error);

/* write(2), but not a cancellation point, and without the signal that a closed pipe or a file size limit
 * raises. Returns the bytes written, or minus the error. */
ssize_t write_harmlessly(int descriptor, const char *bytes, size_t length);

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

/* One line on standard error, after "tenure: ", with control characters shown as '?'. */
void log_to_stderr(const char *format, ...) __attribute__((format(printf, 1, 2)));
