/* Where a log's lines go: each is written whole, or counted as lost. */
#pragma once

#include "base/claimed_file.h"
#include "formats/json_line.h"

#include <pthread.h>

typedef struct log_file {
    pthread_mutex_t lock; /* guards the rest. Its holder never waits for a reader, nor takes another lock */
    claimed_file claim;
    uint64_t lost; /* lines that could not be written */
    bool has_complained;
    char
        unsent[JSON_LINE_MAX]; /* the rest of a line that a stream took in part, which goes before the next */
    size_t unsent_length;
} log_file;

void log_file_init(log_file *file); /* with no file, so that lines go nowhere */
void log_file_close(log_file *file);

/* Claims `path` for log_file_replace. */
bool log_file_claim(claimed_file *claim, const char *path, earlier_contents contents, tn_error *error);

/* Ends the file with the line `last`, and goes on in `next`, which it takes over and begins with `first`.
 * With NULL for those two, it goes on without a file. */
void log_file_replace(log_file *file, const json_line *last, const claimed_file *next,
                      const json_line *first);

typedef enum log_place { LOG_ELSEWHERE, LOG_HERE, LOG_HERE_EMPTIED } log_place;

/* Whether it is writing to the file that `path` names now. */
log_place log_file_find(log_file *file, const char *path);

/* In a forked child, which writes only once it has taken the file over, as claimed_file.h describes. */
void log_file_after_fork(log_file *file);

/* Never waits for a reader. The first failure is said on standard error. */
void log_file_write(log_file *file, const json_line *line);
uint64_t log_file_lost(log_file *file);
