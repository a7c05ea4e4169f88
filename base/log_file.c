#include "base/log_file.h"

#include "base/output.h"

#include <string.h>
#include <unistd.h>

bool log_file_open(log_file *file, const char *path, tn_error *error) {
    *file = (log_file){.descriptor = claim_output(path, "log", error)};
    return file->descriptor >= 0;
}

void log_file_close(log_file *file) {
    release_output(file->descriptor);
}

void log_file_abandon(log_file *file) {
    close(file->descriptor);
}

void log_file_write(log_file *file, const char *line, size_t length) {
    if (atomic_load_explicit(&file->torn, memory_order_relaxed))
        return;
    ssize_t written = write_harmlessly(file->descriptor, line, length);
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
