#include "formats/log_file.h"

#include "base/output.h"
#include "base/system.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const claimed_file NO_FILE = {.file.number = -1, .token.number = -1};

void log_file_init(log_file *file) {
    *file = (log_file){.claim = NO_FILE};
    lock_init(&file->lock);
}

/* A run that was killed may have left its last line open. */
static bool ends_in_open_line(const claimed_file *claim) {
    int descriptor = claim->size > 0 && claim->path ? open(claim->path, O_RDONLY | O_CLOEXEC) : -1;
    if (descriptor < 0)
        return false;
    char last;
    bool is_open = pread(descriptor, &last, 1, claim->size - 1) == 1 && last != '\n';
    close(descriptor);
    return is_open;
}

bool log_file_claim(claimed_file *claim, const char *path, earlier_contents contents, tn_error *error) {
    if (!claimed_file_open(claim, path, "log", contents, error))
        return false;
    if (ends_in_open_line(claim))
        claimed_file_append(claim, "\n", 1, 0, &(int){0});
    return true;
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

static void write_locked(log_file *file, const json_line *line) {
    claim_standing standing = claimed_file_acquire(&file->claim);
    int cause = standing == CLAIM_HELD ? send_line(file, line) : 0;
    file->lost += cause || standing == CLAIM_AWAITED;
    if (cause && !file->has_complained) {
        file->has_complained = true;
        log_to_stderr("cannot write the log, so it will lack records: %s",
                      strerror_r(cause, (char[64]){0}, 64));
    }
}

void log_file_write(log_file *file, const json_line *line) {
    pthread_mutex_lock(&file->lock);
    write_locked(file, line);
    pthread_mutex_unlock(&file->lock);
}

void log_file_replace(log_file *file, const json_line *last, const claimed_file *next,
                      const json_line *first) {
    pthread_mutex_lock(&file->lock);
    write_locked(file, last);
    claimed_file_close(&file->claim);
    file->claim = next ? *next : NO_FILE;
    file->lost = file->unsent_length = 0;
    file->has_complained = false;
    if (next)
        write_locked(file, first);
    pthread_mutex_unlock(&file->lock);
}

log_place log_file_find(log_file *file, const char *path) {
    struct stat named;
    if (stat(path, &named) != 0)
        return LOG_ELSEWHERE;
    pthread_mutex_lock(&file->lock);
    claimed_file *claim = &file->claim;
    bool is_here = claim->file.device == named.st_dev && claim->file.inode == named.st_ino &&
                   claimed_file_acquire(claim) == CLAIM_HELD;
    log_place place = !is_here                              ? LOG_ELSEWHERE
                      : !claim->is_stream && !named.st_size ? LOG_HERE_EMPTIED
                                                            : LOG_HERE;
    pthread_mutex_unlock(&file->lock);
    return place;
}

uint64_t log_file_lost(log_file *file) {
    pthread_mutex_lock(&file->lock);
    uint64_t lost = file->lost;
    pthread_mutex_unlock(&file->lock);
    return lost;
}
