/* Writing from inside a host's process. A write raises no signal there, and leaves errno alone. */
#pragma once

#include <tenure.h>

/* Opens, locks and empties `path`; or, if another heap holds it, the first free of PATH.1, PATH.2, ...
 * Returns a descriptor that never blocks, or -1. `what` names the kind of file in messages. */
int claim_output(const char *path, const char *what, tn_error *error);

/* The same, and gives the chosen file's absolute path, from malloc, if it can be had. */
int claim_output_at(const char *path, const char *what, char **absolute, tn_error *error);

/* Claims a regular file as it is, if nobody holds it and it still has `size` bytes; or returns -1. */
int inherit_output(const char *path, uint64_t size);

/* Closes a claimed descriptor. In the process that claimed it, this unlocks the file too, even if a forked
 * child still has it open. */
void release_output(int descriptor);

/* write(2), but not a cancellation point, and without the signal that a closed pipe or a file size limit
 * raises. Returns the bytes written, or minus the error. */
ssize_t write_harmlessly(int descriptor, const char *bytes, size_t length);

/* One line on standard error, after "tenure: ", with control characters shown as '?'. */
void log_to_stderr(const char *format, ...) __attribute__((format(printf, 1, 2)));
