/* Writing from inside a host's process. No call here raises a signal there, is a cancellation point, or
 * changes errno. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Writes until all is written, or the reader of a pipe, a socket or a terminal has taken nothing for
 * `patience_ns`, which may be 0 or NEVER. That holds even for a descriptor of the host's that blocks. Returns
 * how much was written, and sets `cause` to 0 or to the error, which is EAGAIN if patience ran out. */
size_t write_patiently(int descriptor, const char *bytes, size_t length, uint64_t patience_ns, int *cause);

/* One line on standard error, after "tenure: ", with control characters shown as '?'. It is lost if there is
 * no room for it. */
void log_to_stderr(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The same for the last words before an abort, which wait a second for room. */
void log_fatal_to_stderr(const char *format, ...) __attribute__((format(printf, 1, 2)));
