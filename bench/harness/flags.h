/* The command line. Every command draws on one set of flags. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct flags {
    unsigned threads;      /* or 0 */
    uint64_t heap;         /* bytes for each thread, or 0 */
    double heap_over_live; /* set instead by --heap 1.5x, or 0 */
    bool default_heap;     /* set instead by --heap default */
    double scale, live, seconds;
    uint64_t seed;
    unsigned steps;
    const char *options, *log, *only; /* or NULL */
    bool json;
} flags;

typedef struct command {
    const char *name, *summary;
    const char *accepts;     /* the names of its flags */
    const char *description; /* for --help */
    const char *example;     /* flags */
    int (*run)(const char *name, const flags *given);
} command;

/* argv[0] is the command's name. Exits after --help, --version or a mistake. */
flags flags_parse(const command *chosen, int argc, char **argv);

void flags_print_help(const command *chosen);
void print_version(void);
