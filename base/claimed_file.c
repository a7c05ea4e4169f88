#include "base/claimed_file.h"

#include "base/destination.h"
#include "base/output.h"
#include "base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

static known_descriptor know(int number) {
    struct stat status;
    return number >= 0 && fstat(number, &status) == 0
               ? (known_descriptor){number, status.st_dev, status.st_ino}
               : (known_descriptor){.number = -1};
}

static bool is_same(known_descriptor a, known_descriptor b) {
    return a.device == b.device && a.inode == b.inode;
}

static bool is_open(known_descriptor *known) {
    if (!is_same(know(known->number), *known))
        known->number = -1;
    return known->number >= 0;
}

static void close_known(known_descriptor *known) {
    if (is_open(known))
        close(known->number);
    known->number = -1;
}

/* Any other failure of flock means a file system without locks, where we go on without one. */
static bool lock_file(int descriptor) {
    return flock(descriptor, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
}

static bool lock_token(const claimed_file *claim) {
    return fcntl(claim->token.number, F_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0;
}

/* Without a token the file can still be written, but a child cannot take it over through its descriptor. */
static void begin_writing(claimed_file *claim) {
    close_known(&claim->token);
    int low = memfd_create("tenure-claim", MFD_CLOEXEC);
    claim->token = know(fcntl(low, F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
    if (low >= 0)
        close(low);
    if (!lock_token(claim))
        close_known(&claim->token);
    claim->changes = 0;
    claim->writer = getpid();
}

static void count_change(claimed_file *claim) {
    if (is_open(&claim->token))
        lseek(claim->token.number, ++claim->changes, SEEK_SET);
}

/* A file with one of these names may be a rotated log, so none is used again. Returns 0, or the error. */
static int create_alternative(destination *target, const char *path) {
    for (unsigned suffix = 1;; suffix++) {
        snprintf(target->path, sizeof target->path, "%s.%u", path, suffix);
        target->descriptor = open_for_writing(target->path, O_WRONLY | O_CREAT | O_EXCL, 0666);
        if (target->descriptor >= 0) {
            lock_file(target->descriptor);
            return 0;
        }
        if (errno != EEXIST)
            return errno;
    }
}

static int claim_regular_file(destination *target, const char *path, const char *what,
                              earlier_contents contents) {
    if (target->descriptor < 0 &&
        (target->descriptor = open_for_writing(target->path, O_WRONLY | O_CREAT, 0666)) < 0)
        return errno;
    if (lock_file(target->descriptor))
        return contents == KEEP_CONTENTS || ftruncate(target->descriptor, 0) == 0 ? 0 : errno;
    close(target->descriptor);
    int cause = create_alternative(target, path);
    if (!cause)
        log_to_stderr("%s is another heap's, so this one's %s is %s", path, what, target->path);
    return cause;
}

bool claimed_file_open(claimed_file *claim, const char *path, const char *what, earlier_contents contents,
                       tn_error *error) {
    *claim = (claimed_file){.file.number = -1, .token.number = -1};
    destination target;
    int cause = destination_open(&target, path);
    if (!cause && !target.is_stream)
        cause = claim_regular_file(&target, path, what, contents);
    claim->file = know(target.descriptor);
    if (cause) {
        close_known(&claim->file);
        return destination_fail(error, what, path, cause);
    }
    claim->is_stream = target.is_stream;
    if (!target.is_stream) {
        claim->path = realpath(target.path, NULL);
        claim->size = lseek(target.descriptor, 0, SEEK_END);
    }
    begin_writing(claim);
    return true;
}

static void let_go(claimed_file *claim) {
    close_known(&claim->file);
    close_known(&claim->token);
    claim->writer = 0;
}

void claimed_file_close(claimed_file *claim) {
    int cancellation = cancellation_suspend();
    if (claim->writer == getpid()) {
        count_change(claim);
        if (!claim->is_stream && is_open(&claim->file))
            flock(claim->file.number, LOCK_UN);
    }
    let_go(claim);
    free(claim->path);
    claim->path = NULL;
    cancellation_restore(cancellation);
}

/* The lock comes first, so that the writer cannot change the file after the count is read. */
static claim_standing inherit(claimed_file *claim) {
    bool writer_has_gone = lock_token(claim);
    if (lseek(claim->token.number, 0, SEEK_CUR) != claim->changes)
        return CLAIM_LOST;
    if (!writer_has_gone)
        return CLAIM_AWAITED;
    claim->writer = getpid();
    return CLAIM_HELD;
}

static claim_standing reopen(claimed_file *claim) {
    close_known(&claim->file);
    known_descriptor again = know(claim->path ? open_for_writing(claim->path, O_WRONLY, 0) : -1);
    if (claim->path && again.number < 0)
        log_to_stderr("%s was closed by the program, and cannot be opened again: %s", claim->path,
                      strerror_r(errno, (char[64]){0}, 64));
    bool locked = again.number >= 0 && is_same(again, claim->file) && lock_file(again.number);
    bool unchanged = is_same(again, claim->file) && lseek(again.number, 0, SEEK_END) == claim->size;
    if (!locked || !unchanged) {
        close_known(&again);
        return unchanged ? CLAIM_AWAITED : CLAIM_LOST;
    }
    claim->file = again;
    begin_writing(claim);
    return CLAIM_HELD;
}

claim_standing claimed_file_acquire(claimed_file *claim) {
    if (!claim->writer)
        return CLAIM_LOST;
    int host_errno = errno, cancellation = cancellation_suspend();
    bool has_file = is_open(&claim->file);
    claim_standing standing = has_file && claim->writer == getpid() ? CLAIM_HELD
                              : has_file && is_open(&claim->token)  ? inherit(claim)
                                                                    : reopen(claim);
    if (standing == CLAIM_LOST)
        let_go(claim);
    cancellation_restore(cancellation);
    errno = host_errno;
    return standing;
}

uint64_t claimed_file_size(const claimed_file *claim) {
    return (uint64_t)lseek(claim->file.number, 0, SEEK_END);
}

size_t claimed_file_append(claimed_file *claim, const char *bytes, size_t length, uint64_t patience_ns,
                           int *cause) {
    int host_errno = errno;
    count_change(claim);
    if (!claim->is_stream) /* rotation may truncate the file at any moment */
        fcntl(claim->file.number, F_SETFL, O_APPEND);
    off_t start = claim->is_stream ? 0 : (off_t)claimed_file_size(claim);
    size_t written = write_patiently(claim->file.number, bytes, length, patience_ns, cause);
    if (*cause && written && !claim->is_stream && ftruncate(claim->file.number, start) == 0)
        written = 0;
    claim->size = start + (off_t)written;
    errno = host_errno;
    return written;
}

int claimed_file_amend(claimed_file *claim, uint64_t offset, const char *bytes, size_t length) {
    int cause;
    count_change(claim);
    fcntl(claim->file.number, F_SETFL, 0);
    lseek(claim->file.number, (off_t)offset, SEEK_SET);
    write_patiently(claim->file.number, bytes, length, 0, &cause);
    return cause;
}
