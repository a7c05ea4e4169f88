#include "base/output.h"

#include "base/system.h"
#include "base/words.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define FATAL_PATIENCE (1000 * MILLISECOND)

static ssize_t or_minus_errno(ssize_t result) {
    return result < 0 ? -errno : result;
}

/* Without the signal that a closed pipe or a file size limit raises. */
static ssize_t write_quietly(int descriptor, const char *bytes, size_t length) {
    sigset_t fatal;
    sigset_t mask;
    sigset_t pending;
    sigemptyset(&fatal);
    sigaddset(&fatal, SIGPIPE);
    sigaddset(&fatal, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &fatal, &mask);
    sigpending(&pending);

    ssize_t result = or_minus_errno(TEMP_FAILURE_RETRY(write(descriptor, bytes, length)));

    /* Take back the signal that we raised, unless it merged with one of the host's own. */
    int raised = result == -EPIPE ? SIGPIPE : SIGXFSZ;
    if ((result == -EPIPE || result == -EFBIG) && !sigismember(&pending, raised)) {
        sigemptyset(&fatal);
        sigaddset(&fatal, raised);
        sigtimedwait(&fatal, NULL, &(struct timespec){0});
    }
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    return result;
}

/* An error counts as room, since a write then reports it at once. */
static bool await_room(int descriptor, uint64_t deadline) {
    for (;;) {
        int wait_ms = (int)lesser(excess(deadline, now_ns()) / MILLISECOND, INT_MAX);
        int ready = poll(&(struct pollfd){.fd = descriptor, .events = POLLOUT}, 1, wait_ms);
        if (ready > 0 || !wait_ms || (ready < 0 && errno != EINTR))
            return ready > 0;
    }
}

/* The host shares the flags of its descriptor, so O_NONBLOCK goes on one of our own. Where that cannot be
 * had, as after setuid, we write no more than a pipe with room is sure to take. */
static ssize_t write_to_blocking_stream(int descriptor, const char *bytes, size_t length) {
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
    int own = open(path, O_WRONLY | O_NONBLOCK | O_CLOEXEC | O_NOCTTY);
    if (own < 0)
        return await_room(descriptor, 0) ? write_quietly(descriptor, bytes, lesser(length, PIPE_BUF))
                                         : -EAGAIN;
    ssize_t result = write_quietly(own, bytes, length);
    close(own);
    return result;
}

static ssize_t write_without_waiting(int descriptor, const char *bytes, size_t length) {
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return -errno;
    if (S_ISSOCK(status.st_mode))
        return or_minus_errno(send(descriptor, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL));
    if (S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode)) {
        int flags = fcntl(descriptor, F_GETFL);
        if (!(flags & O_NONBLOCK) && (flags & O_ACCMODE) != O_RDONLY)
            return write_to_blocking_stream(descriptor, bytes, length);
    }
    return write_quietly(descriptor, bytes, length);
}

size_t write_patiently(int descriptor, const char *bytes, size_t length, uint64_t patience_ns, int *cause) {
    int host_errno = errno, cancellation = cancellation_suspend();
    size_t done = 0;
    for (*cause = 0; done < length && !*cause;) {
        ssize_t written = write_without_waiting(descriptor, bytes + done, length - done);
        if (written > 0)
            done += (size_t)written;
        else if (written != -EAGAIN || !patience_ns ||
                 !await_room(descriptor, patience_ns == NEVER ? NEVER : now_ns() + patience_ns))
            *cause = written ? (int)-written : EIO;
    }
    cancellation_restore(cancellation);
    errno = host_errno;
    return done;
}

static void say(uint64_t patience_ns, const char *format, va_list arguments) {
    char line[1024] = "tenure: ";
    size_t length = strlen(line);
    vsnprintf(line + length, sizeof line - length, format, arguments);
    replace_controls(line);
    length = strlen(line);
    line[length++] = '\n';
    write_patiently(STDERR_FILENO, line, length, patience_ns, &(int){0});
}

void log_to_stderr(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    say(0, format, arguments);
    va_end(arguments);
}

void log_fatal_to_stderr(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    say(FATAL_PATIENCE, format, arguments);
    va_end(arguments);
}
