/* A file that a heap writes for as long as it runs: a log or a profile. It has one writer, even as the host
 * forks, drops its privileges or closes descriptors that it does not know.
 *
 * Other heaps are kept out by flock on the file. A forked child shares that lock and the descriptor, which it
 * may be unable to open again after setuid or chroot. Among such relatives, the writer is the one that holds
 * the record lock on the token, a file in memory. That lock is not inherited, and ends with its process. So a
 * child takes over when its parent has gone, as under daemon(3), provided that the file is still as it was at
 * the fork. The token's offset, which they all share, counts the changes to the file and shows that.
 *
 * A process that has closed these descriptors opens the file again by name, and goes by flock and the size.
 */
#pragma once

#include <stdint.h>
#include <sys/types.h>
#include <tenure.h>

/* The host may have closed it and used its number again, so it is checked before each use. */
typedef struct known_descriptor {
    int number;
    dev_t device;
    ino_t inode;
} known_descriptor;

/* The caller does the locking. */
typedef struct claimed_file {
    known_descriptor file, token;
    bool is_stream; /* see destination.h */
    char *path;     /* absolute, from malloc; NULL for a stream */
    pid_t writer;   /* as far as this process knows; 0 once it knows that it never will be */
    off_t changes, size;
} claimed_file;

typedef enum earlier_contents { DISCARD_CONTENTS, KEEP_CONTENTS } earlier_contents;

/* Claims `path`; or, if another heap holds it, creates the first of PATH.1, PATH.2, ... that does not exist.
 * A stream is neither locked nor emptied. `what` names the kind of file in messages. */
bool claimed_file_open(claimed_file *claim, const char *path, const char *what, earlier_contents contents,
                       tn_error *error);

/* In the writer, this also frees the file for other heaps, and no child takes over. */
void claimed_file_close(claimed_file *claim);

typedef enum claim_standing { CLAIM_HELD, CLAIM_AWAITED, CLAIM_LOST } claim_standing;

/* Takes the file over if it can. The calls below may follow only if it says CLAIM_HELD. */
claim_standing claimed_file_acquire(claimed_file *claim);

/* As write_patiently. A regular file is not left with a part of the bytes. */
size_t claimed_file_append(claimed_file *claim, const char *bytes, size_t length, uint64_t patience_ns,
                           int *cause);

uint64_t claimed_file_size(const claimed_file *claim); /* of a regular file, as it is now */

/* Changes bytes that were appended to a regular file. Returns 0, or the error. */
int claimed_file_amend(claimed_file *claim, uint64_t offset, const char *bytes, size_t length);
