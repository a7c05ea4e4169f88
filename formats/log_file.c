#include "formats/log_file.h"

#include "base/output.h"
#include "base/system.h"

#include <string.h>

bool log_file_open(log_file *file, const char *path, tn_error *error) {
    *file = (log_file){0};
    lock_init(&file->lock);
    return claimed_file_open(&file->claim, path, "log", DISCARD_CONTENTS, error);
}

void log_file_close(log_file *file) {
    claimed_file_close(&file->claim);
    pthread_mutex_destroy(&file->lock);
}

void log_file_after_fork(log_file *file) {
    lock_init(&file->lock);
}

/* Returns 0, or the error that stopped it. What remains of bytes that were begun is kept. */
static int send_bytes(log_file *file, const char *bytes, size_t length) {
    int cause;
    size_t written = claimed_file_append(&file->claim, bytes, length, 0, &cause);
    if (written)
        memmove(file->unsent, bytes + written, file->unsent_length = length - written);
    return cause;
}

/* Returns 0, or the error for which the line is lost. */
static int send_line(log_file *file, const json_line *line) {
    int cause = file->unsent_length ? send_bytes(file, file->unsent, file->unsent_length) : 0;
    if (cause)
        return cause;
    cause = send_bytes(file, line->text, line->length);
    return file->unsent_length ? 0 : cause;
}

void log_file_write(log_file *file, const json_line *line) {
    pthread_mutex_lock(&file->lock);
    claim_standing standing = claimed_file_acquire(&file->claim);
    int cause = standing == CLAIM_HELD ? send_line(file, line) : 0;
    file->lost += cause || standing == CLAIM_AWAITED;
    if (cause && !file->has_complained) {
        file->has_complained = true;
        log_to_stderr("cannot write the log, so it will lack records: %s",
                      strerror_r(cause, (char[64]){0}, 64));
    }
    pthread_mutex_unlock(&file->lock);
}

uint64_t log_file_lost(log_file *file) {
    pthread_mutex_lock(&file->lock);
    uint64_t lost = file->lost;
    pthread_mutex_unlock(&file->lock);
    return lost;
}
