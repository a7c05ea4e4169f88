#include "base/destination.h"

#include "base/error.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

enum { MOST_LINKS = 40 };

static int duplicate(int descriptor) {
    return fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
}

int open_for_writing(const char *path, int flags, mode_t mode) {
    int descriptor = open(path, flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, mode);
    if (descriptor < 0 || descriptor > STDERR_FILENO)
        return descriptor;
    int higher = duplicate(descriptor);
    close(descriptor);
    return higher;
}

static size_t folder_length(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? (size_t)(slash + 1 - path) : 0;
}

static const char *folder_of(const char *path, char folder[static PATH_MAX]) {
    snprintf(folder, PATH_MAX, "%s", path);
    return dirname(folder);
}

/* A link in /proc stands for a descriptor, and ends the chain. Returns 0, or the error. */
static int follow_links(char path[static PATH_MAX], bool *is_descriptor) {
    char scratch[PATH_MAX];
    for (int links = 0; links < MOST_LINKS; links++) {
        struct statfs folder;
        *is_descriptor = statfs(folder_of(path, scratch), &folder) == 0 && folder.f_type == PROC_SUPER_MAGIC;
        ssize_t length = *is_descriptor ? -1 : readlink(path, scratch, sizeof scratch);
        if (length < 0)
            return 0;
        size_t kept = scratch[0] == '/' ? 0 : folder_length(path);
        if (kept + (size_t)length >= PATH_MAX)
            return ENAMETOOLONG;
        *(char *)mempcpy(path + kept, scratch, (size_t)length) = '\0';
    }
    return ELOOP;
}

static bool writes_to(int descriptor, const struct stat *file) {
    struct stat status;
    return fstat(descriptor, &status) == 0 && same_file(&status, file) &&
           (fcntl(descriptor, F_GETFL) & O_ACCMODE) != O_RDONLY;
}

/* The host's own descriptor for the file, or -1. Sharing it keeps one offset for both of us, and is the only
 * way to reach a socket. */
static int hosts_descriptor(const char *path, bool is_descriptor, const struct stat *file) {
    int number = is_descriptor ? (int)strtol(path + folder_length(path), NULL, 10) : -1;
    if (writes_to(number, file))
        return number;
    return writes_to(STDOUT_FILENO, file)   ? STDOUT_FILENO
           : writes_to(STDERR_FILENO, file) ? STDERR_FILENO
                                            : -1;
}

int destination_open(destination *out, const char *path) {
    out->descriptor = -1;
    if (snprintf(out->path, sizeof out->path, "%s", path) >= PATH_MAX)
        return ENAMETOOLONG;
    bool is_descriptor;
    int cause = follow_links(out->path, &is_descriptor);
    if (cause)
        return cause;
    struct stat file;
    out->is_stream = false;
    if (stat(out->path, &file) != 0)
        return errno == ENOENT && *path ? 0 : errno;
    int shared = hosts_descriptor(out->path, is_descriptor, &file);
    out->is_stream = shared >= 0 || is_descriptor || !S_ISREG(file.st_mode);
    out->descriptor = shared >= 0
                          ? duplicate(shared)
                          : open_for_writing(out->path, O_WRONLY | (out->is_stream ? O_APPEND : 0), 0);
    return out->descriptor < 0 ? errno : 0;
}

bool destination_fail(tn_error *error, const char *what, const char *path, int cause) {
    return fail(error, cause == ENOMEM ? TN_ERROR_RESOURCE : TN_ERROR_FILE, "cannot write the %s %.160s: %s",
                what, path,
                cause == EBUSY ? "a running heap is writing to it" : strerror_r(cause, (char[64]){0}, 64));
}

bool destination_check(const char *path, const char *what, tn_error *error) {
    char folder[PATH_MAX];
    struct stat file;
    bool exists = stat(path, &file) == 0;
    if (exists && S_ISDIR(file.st_mode))
        return destination_fail(error, what, path, EISDIR);
    if (exists && (!S_ISREG(file.st_mode) || hosts_descriptor(path, /*is_descriptor=*/false, &file) >= 0))
        return true;
    return ((exists || errno == ENOENT) &&
            faccessat(AT_FDCWD, exists ? path : folder_of(path, folder), W_OK, AT_EACCESS) == 0) ||
           destination_fail(error, what, path, errno);
}

bool would_overwrite(const char *path, const struct stat *input) {
    struct stat output;
    return S_ISREG(input->st_mode) && stat(path, &output) == 0 && same_file(&output, input);
}
