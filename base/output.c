#include "base/output.h"

#include "base/error.h"
#include "base/system.h"
#include "base/words.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

ssize_t write_harmlessly(int descriptor, const char *bytes, size_t length) {
    int host_errno = errno;
    sigset_t fatal;
    sigset_t mask;
    sigset_t pending;
    sigemptyset(&fatal);
    sigaddset(&fatal, SIGPIPE);
    sigaddset(&fatal, SIGXFSZ);
    int cancellation = cancellation_suspend();
    pthread_sigmask(SIG_BLOCK, &fatal, &mask);
    sigpending(&pending);

    ssize_t result = TEMP_FAILURE_RETRY(write(descriptor, bytes, length));
    if (result < 0)
        result = -errno;

    /* Take back the signal that we raised, unless it merged with one of the host's own. */
    int raised = result == -EPIPE ? SIGPIPE : SIGXFSZ;
    if ((result == -EPIPE || result == -EFBIG) && !sigismember(&pending, raised)) {
        sigemptyset(&fatal);
        sigaddset(&fatal, raised);
        sigtimedwait(&fatal, NULL, &(struct timespec){0});
    }
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    cancellation_restore(cancellation);
    errno = host_errno;
    return result;
}

void log_to_stderr(const char *format, ...) {
    char line[1024] = "tenure: ";
    size_t length = strlen(line);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + length, sizeof line - length, format, arguments);
    va_end(arguments);
    replace_controls(line);
    length = strlen(line);
    line[length++] = '\n';
    write_harmlessly(STDERR_FILENO, line, length);
}

enum { APPENDING = O_WRONLY | O_APPEND | O_CLOEXEC | O_NONBLOCK | O_NOCTTY };

/* The lock belongs to the open file, which a forked child shares; so the file records whose it is. */
static int lock(int descriptor) {
    fcntl(descriptor, F_SETOWN, getpid());
    return flock(descriptor, LOCK_EX | LOCK_NB);
}

/* Returns a descriptor, or minus the error: EWOULDBLOCK if the file is another heap's. */
static int claim(const char *path) {
    int descriptor = open(path, APPENDING | O_CREAT, 0666);
    if (descriptor < 0)
        return -errno;
    struct stat status;
    if (fstat(descriptor, &status) == 0 && !S_ISREG(status.st_mode))
        return descriptor;

    /* Any other failure of flock means a file system without locks, where we go on without one. */
    bool taken = lock(descriptor) != 0 && errno == EWOULDBLOCK;
    if (!taken && ftruncate(descriptor, 0) == 0)
        return descriptor;
    int cause = errno;
    close(descriptor);
    return -cause;
}

int claim_output_at(const char *path, const char *what, char **absolute, tn_error *error) {
    enum { MOST_ALTERNATIVES = 999 };
    char alternative[PATH_MAX];
    const char *chosen = path;
    int descriptor = claim(path);
    for (unsigned suffix = 1; descriptor == -EWOULDBLOCK && suffix <= MOST_ALTERNATIVES; suffix++) {
        snprintf(alternative, sizeof alternative, "%s.%u", path, suffix);
        chosen = alternative;
        descriptor = claim(chosen);
    }
    if (descriptor < 0) {
        fail(error, TN_ERROR_FILE, "cannot write the %s %.160s: %s", what, chosen,
             strerror_r(-descriptor, (char[64]){0}, 64));
        return -1;
    }
    if (chosen != path)
        log_to_stderr("%s is another heap's, so this one's %s is %s", path, what, chosen);
    if (absolute)
        *absolute = realpath(chosen, NULL);
    return descriptor;
}

int claim_output(const char *path, const char *what, tn_error *error) {
    return claim_output_at(path, what, NULL, error);
}

static bool is_file_of_size(const struct stat *status, uint64_t size) {
    return S_ISREG(status->st_mode) && (uint64_t)status->st_size == size;
}

int inherit_output(const char *path, uint64_t size) {
    int host_errno = errno, cancellation = cancellation_suspend();
    struct stat status;
    int descriptor = stat(path, &status) == 0 && is_file_of_size(&status, size) ? open(path, APPENDING) : -1;
    if (descriptor >= 0 &&
        (lock(descriptor) != 0 || fstat(descriptor, &status) != 0 || !is_file_of_size(&status, size))) {
        close(descriptor);
        descriptor = -1;
    }
    cancellation_restore(cancellation);
    errno = host_errno;
    return descriptor;
}

void release_output(int descriptor) {
    if (fcntl(descriptor, F_GETOWN) == getpid())
        flock(descriptor, LOCK_UN);
    close(descriptor);
}
