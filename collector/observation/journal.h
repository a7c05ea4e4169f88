/* A heap's log, and the clock by which its records are timed. */
#pragma once

#include "base/system.h"
#include "formats/log_writer.h"

/* Any thread reads it. The log is made when it is first asked for, and lasts as long as the heap. */
typedef struct journal {
    _Atomic(event_log *) log; /* or NULL */
    uint64_t created_at;
} journal;

static inline uint64_t journal_time(const journal *journal) {
    return now_ns() - journal->created_at;
}
