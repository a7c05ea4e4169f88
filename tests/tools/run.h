/* Runs the `tenure` program as a user would. */
#pragma once

#include "tests/policies/support.h"

#define FIXTURES SOURCE_DIR "/tests/tools/data/"

typedef struct printed {
    const char *out, *errors; /* valid until the next run */
} printed;

/* The arguments go through a shell. Fails the test unless the program exits with `status`. */
printed tenure(int status, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* The same, with a signal such as "PIPE" inherited as ignored. */
printed tenure_ignoring(const char *signal, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* A number in the JSON object that a run printed. */
uint64_t figure(printed run, const char *name);

size_t count_lines(const char *text);
