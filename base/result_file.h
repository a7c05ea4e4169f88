/* The one way to write a result, such as a snapshot, a page or advice: it arrives whole, or not at all.
 *
 * The bytes go to a temporary file, so writing never waits for a reader. Committing renames that over a
 * regular file, or copies it to a stream. An earlier file is untouched until then. */
#pragma once

#include "base/destination.h"

typedef enum result_readers { READERS_AS_USUAL, READERS_OWNER_ONLY } result_readers;

/* For one thread at a time. */
typedef struct result_file {
    const char *path, *what; /* the caller's, for messages */
    result_readers readers;
    destination target;
    int temporary;
    char temporary_path[PATH_MAX]; /* beside the target; empty if it has no name, and must be copied */
    int failure;                   /* the first errno, or 0. A caller may set it, to give up */
    char copied[16384];            /* on their way to the target; not on the stack, which may be a fiber's */
} result_file;

/* Neither fails: after the first failure nothing more is written, and committing reports it. */
void result_open(result_file *result, const char *path, const char *what, result_readers readers);
void result_write(result_file *result, const char *bytes, size_t length);

/* Ends every result that was opened. It waits for the disk, or for a stream's reader however long that takes,
 * so it is for the thread that asked, while that holds nobody up. */
bool result_commit(result_file *result, tn_error *error);
