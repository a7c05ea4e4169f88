#include "formats/text_file.h"

#include "base/error.h"
#include "base/output.h"
#include "formats/json_line.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

void text_file_open(text_file *f, const char *path) {
    struct stat status;
    bool exists = lstat(path, &status) == 0;
    *f->partial = '\0';
    f->path = path;
    f->length = 0;
    bool in_place = !*path || (exists && !S_ISREG(status.st_mode)) ||
                    snprintf(f->partial, sizeof f->partial, "%s.partial-%d", path, thread_id()) >= PATH_MAX;
    if (in_place)
        *f->partial = '\0';
    /* A pipe without a reader is refused, not waited for. */
    int flags = O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | (in_place ? O_TRUNC : O_EXCL);
    f->descriptor =
        open(in_place ? path : f->partial, flags, exists && !in_place ? status.st_mode & 0777 : 0666);
    f->failure = f->descriptor < 0 || fcntl(f->descriptor, F_SETFL, 0) != 0 ? errno : 0;
}

static void flush(text_file *f) {
    for (size_t done = 0; done < f->length && !f->failure;) {
        ssize_t written = write_harmlessly(f->descriptor, f->buffer + done, f->length - done);
        if (written > 0)
            done += (size_t)written;
        else
            f->failure = written ? (int)-written : EIO;
    }
    f->length = 0;
}

bool text_file_close(text_file *f, const char *what, tn_error *error) {
    flush(f);
    if (f->descriptor >= 0) {
        if (close(f->descriptor) != 0 && !f->failure)
            f->failure = errno;
        if (*f->partial && !f->failure && rename(f->partial, f->path) != 0)
            f->failure = errno;
        if (*f->partial && f->failure)
            unlink(f->partial);
    }
    return !f->failure ||
           fail(error, f->failure == ENOMEM ? TN_ERROR_RESOURCE : TN_ERROR_FILE,
                "cannot write the %s %.160s: %s", what, f->path, strerror_r(f->failure, (char[64]){0}, 64));
}

static inline void put_bytes(text_file *f, const char *bytes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (f->length == sizeof f->buffer)
            flush(f);
        f->buffer[f->length++] = bytes[i];
    }
}

void text_file_put(text_file *f, const char *text) {
    put_bytes(f, text, strlen(text));
}

void text_file_put_count(text_file *f, uint64_t count) {
    char digits[20];
    size_t first = sizeof digits;
    do
        digits[--first] = (char)('0' + count % 10);
    while (count /= 10);
    put_bytes(f, digits + first, sizeof digits - first);
}

void text_file_put_quoted(text_file *f, const char *text) {
    json_line line;
    json_line_start(&line);
    size_t start = line.length;
    json_put_text(&line, NULL, text);
    put_bytes(f, line.text + start, line.length - start);
}
