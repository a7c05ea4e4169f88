/* The command line, and the sizes that follow from it. */
#pragma once

#include "base/fault.h"

#include <stddef.h>

enum { MAX_THREADS = 256, EXIT_USAGE = 2 };

/* What --faults can name: the library's faults, then two that this program causes itself. */
enum { TROUBLE_HOLD = FAULT_COUNT, TROUBLE_FLOOD, TROUBLE_COUNT };

/* Constant once parsed. */
typedef struct stress_settings {
    uint64_t seed;
    unsigned threads, rounds;
    double seconds, overtime, patience;
    bool vary, operate;
    const char *options, *require;
    unsigned trouble[TROUBLE_COUNT]; /* one chance in this many; 0 for never */

    bool default_heap; /* no max_heap is given, and `heap_bytes` is what the library chooses */
    size_t heap_bytes, region_bytes;
    size_t live_bytes; /* what the workloads together aim to keep reachable */
} stress_settings;

extern stress_settings settings;

/* Exits after --help, --version or a usage error. */
void settings_parse(int argc, char **argv);
_Noreturn void usage_error(const char *format, ...) __attribute__((format(printf, 1, 2)));

const char *trouble_name(unsigned which);
