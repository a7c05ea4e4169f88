/* What a path for output leads to. Only a regular file that the path itself names may be emptied or replaced.
 * Anything else is a stream, and is only added to: a pipe, a socket, a device, a descriptor such as
 * /dev/stdout, or the file that standard output or standard error already goes to. */
#pragma once

#include <limits.h>
#include <sys/stat.h>
#include <tenure.h>

typedef struct destination {
    int descriptor; /* open for writing, with the contents untouched; -1 if there is no such file yet */
    bool is_stream;
    char path[PATH_MAX]; /* unless it is a stream, with a symbolic link at its end followed */
} destination;

/* Returns 0, or the error. A named pipe without a reader is refused, and not waited for. */
int destination_open(destination *out, const char *path);

/* Says whether `path` looks writable, without opening it. `what` names the kind of file in the message. */
bool destination_check(const char *path, const char *what, tn_error *error);
bool destination_fail(tn_error *error, const char *what, const char *path, int cause); /* returns false */

/* open(2), without waiting. The descriptor is closed on exec, and never stands in for a standard one that is
 * closed. */
int open_for_writing(const char *path, int flags, mode_t mode);

static inline bool same_file(const struct stat *a, const struct stat *b) {
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* Whether writing to `path` would change the regular file that `input` describes. */
bool would_overwrite(const char *path, const struct stat *input);
