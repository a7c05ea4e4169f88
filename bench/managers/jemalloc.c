#include "managers/manager.h"

#include <jemalloc/jemalloc.h>

#include "harness/system.h"

/* Like the collectors in a fixed heap, it gets huge pages and keeps what it has touched. */
const char *malloc_conf = "thp:always,dirty_decay_ms:-1,muzzy_decay_ms:-1";

/* jemalloc reads its settings before main, and those in the environment last. */
static void restart_with_defaults(void) {
    static const char defaults[] = "thp:default,dirty_decay_ms:10000,muzzy_decay_ms:0";
    const char *given = getenv("MALLOC_CONF");
    if (!given || strncmp(given, defaults, strlen(defaults)) != 0)
        restart_with("MALLOC_CONF", format_text("%s%s%s", defaults, given ? "," : "", given ? given : ""));
}

void mm_open(uint64_t bytes, const char *options) {
    if (options)
        die(EXIT_USAGE, "--options is for Tenure alone");
    if (bytes == MM_DEFAULT_HEAP)
        restart_with_defaults();
}
