#include "base/result_file.h"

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

enum { PRIVATE = 0600, PUBLIC = 0666, PERMISSIONS = 0777, NAME_KEPT = 200 };

static int errno_unless(bool succeeded) {
    return succeeded ? 0 : errno;
}

/* Passes over the names that killed processes have left. */
static int create_beside(result_file *result) {
    const char *path = result->target.path, *name = basename(path);
    bool is_public = result->readers == READERS_AS_USUAL && result->target.descriptor < 0;
    int cause = EEXIST;
    for (unsigned attempt = 0; cause == EEXIST; attempt++) {
        if (snprintf(result->temporary_path, PATH_MAX, "%.*s.partial-%d-%u",
                     (int)(name - path) + (int)strnlen(name, NAME_KEPT), path, thread_id(),
                     attempt) >= PATH_MAX)
            cause = ENAMETOOLONG;
        else
            cause = errno_unless(
                (result->temporary = open_for_writing(result->temporary_path, O_RDWR | O_CREAT | O_EXCL,
                                                      is_public ? PUBLIC : PRIVATE)) >= 0);
    }
    if (cause)
        *result->temporary_path = '\0';
    return cause;
}

/* On a disk if there is one, since a snapshot may be larger than the heap. */
static int create_unnamed(result_file *result) {
    const char *folder = secure_getenv("TMPDIR");
    result->temporary = open_for_writing(folder ? folder : P_tmpdir, O_RDWR | O_TMPFILE, PRIVATE);
    if (result->temporary < 0)
        result->temporary = memfd_create("tenure-result", MFD_CLOEXEC);
    return errno_unless(result->temporary >= 0);
}

/* A heap locks its log and its profile. */
static bool is_claimed(int descriptor) {
    bool claimed = flock(descriptor, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    flock(descriptor, LOCK_UN);
    return claimed;
}

static int prepare(result_file *result) {
    const destination *target = &result->target;
    if (target->is_stream)
        return create_unnamed(result);
    if (target->descriptor >= 0 && is_claimed(target->descriptor))
        return EBUSY;
    int cause = create_beside(result);
    bool folder_is_closed = cause == EACCES || cause == EPERM || cause == EROFS;
    return folder_is_closed && target->descriptor >= 0 ? create_unnamed(result) : cause;
}

void result_open(result_file *result, const char *path, const char *what, result_readers readers) {
    *result = (result_file){.path = path, .what = what, .readers = readers, .temporary = -1};
    int cancellation = cancellation_suspend();
    result->failure = destination_open(&result->target, path);
    if (!result->failure)
        result->failure = prepare(result);
    cancellation_restore(cancellation);
}

void result_write(result_file *result, const char *bytes, size_t length) {
    if (!result->failure)
        write_patiently(result->temporary, bytes, length, 0, &result->failure);
}

static int copy_to_target(result_file *result) {
    char *bytes = result->copied;
    int cause = 0;
    for (off_t done = 0; !cause;) {
        ssize_t got = TEMP_FAILURE_RETRY(pread(result->temporary, bytes, sizeof result->copied, done));
        if (got <= 0)
            return errno_unless(got == 0);
        done += (off_t)write_patiently(result->target.descriptor, bytes, (size_t)got, NEVER, &cause);
    }
    return cause;
}

/* For a file that may be written but not replaced: one that is mounted, or in another's folder. The room is
 * taken first, so that a full disk leaves it as it was. */
static int overwrite_target(result_file *result) {
    int target = result->target.descriptor;
    off_t size = lseek(result->temporary, 0, SEEK_END);
    if ((size && fallocate(target, FALLOC_FL_KEEP_SIZE, 0, size) != 0 && errno != EOPNOTSUPP) ||
        (result->readers == READERS_OWNER_ONLY && fchmod(target, PRIVATE) != 0))
        return errno;
    int cause = copy_to_target(result);
    return cause ? cause : errno_unless(ftruncate(target, size) == 0);
}

/* The temporary file is private until then. It keeps its owner, since sandboxes forbid chown. */
static void inherit_permissions(const result_file *result) {
    struct stat earlier;
    if (result->readers == READERS_AS_USUAL && fstat(result->target.descriptor, &earlier) == 0)
        fchmod(result->temporary, earlier.st_mode & PERMISSIONS);
}

static int deliver(result_file *result) {
    bool exists = result->target.descriptor >= 0;
    if (result->target.is_stream)
        return copy_to_target(result);
    if (!*result->temporary_path)
        return overwrite_target(result);
    if (exists)
        inherit_permissions(result);
    /* Some file systems report a full disk only now. */
    if (fdatasync(result->temporary) != 0 && errno != EINVAL)
        return errno;
    if (rename(result->temporary_path, result->target.path) != 0)
        return exists && (errno == EBUSY || errno == EPERM) ? overwrite_target(result) : errno;
    *result->temporary_path = '\0';
    return 0;
}

bool result_commit(result_file *result, tn_error *error) {
    int cancellation = cancellation_suspend();
    if (!result->failure)
        result->failure = deliver(result);
    if (*result->temporary_path)
        unlink(result->temporary_path);
    if (result->temporary >= 0)
        close(result->temporary);
    if (result->target.descriptor >= 0)
        close(result->target.descriptor);
    cancellation_restore(cancellation);
    return !result->failure || destination_fail(error, result->what, result->path, result->failure);
}
