#include "formats/log_file.h"

#include "base/output.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool log_file_open(log_file *file, const char *path, tn_error *error) {
    *file = (log_file){0};
    file->descriptor = claim_output_at(path, "log", &file->path, error);
    return file->descriptor >= 0;
}

void log_file_close(log_file *file) {
    log_file_abandon(file);
    free(file->path);
}

/* The descriptor would share the parent's lock, and a daemon may close it and give its number to a socket. */
void log_file_abandon(log_file *file) {
    if (file->descriptor >= 0)
        release_output(file->descriptor);
    file->descriptor = -1;
}

static bool take_over(log_file *file) {
    int descriptor = file->path ? inherit_output(file->path, file->size) : -1;
    if (descriptor >= 0)
        file->descriptor = descriptor;
    return descriptor >= 0;
}

void log_file_write(log_file *file, const char *line, size_t length) {
    if (atomic_load_explicit(&file->torn, memory_order_relaxed) || (file->descriptor < 0 && !take_over(file)))
        return;
    ssize_t written = write_harmlessly(file->descriptor, line, length);
    atomic_fetch_add_explicit(&file->size, written > 0 ? (uint64_t)written : 0, memory_order_relaxed);
    if (written == (ssize_t)length)
        return;
    if (written > 0)
        atomic_store_explicit(&file->torn, true, memory_order_relaxed);
    if (atomic_fetch_add_explicit(&file->lost, 1, memory_order_relaxed) != 0)
        return;
    if (written > 0)
        log_to_stderr("cannot write the log, so it ends here: no room for a whole record");
    else
        log_to_stderr("cannot write the log, so it will lack records: %s",
                      strerror_r((int)-written, (char[64]){0}, 64));
}
