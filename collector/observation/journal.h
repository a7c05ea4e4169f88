/* A heap's log, and the clock by which its records are timed. */
#pragma once

#include "base/system.h"
#include "formats/log_writer.h"

/* Any thread reads it. It is written as the heap is made, and in the child of a tn_fork. */
typedef struct journal {
    event_log *log; /* or NULL */
    uint64_t created_at;
} journal;

static inline uint64_t journal_time(const journal *journal) {
    return now_ns() - journal->created_at;
}
