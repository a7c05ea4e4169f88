#include "managers/manager.h"

#include <jemalloc/jemalloc.h>

#include "harness/system.h"

/* Like the collectors, it gets huge pages and keeps what it has touched. */
const char *malloc_conf = "thp:always,dirty_decay_ms:-1,muzzy_decay_ms:-1";

void mm_open(uint64_t bytes, const char *options) {
    (void)bytes;
    if (options)
        die(EXIT_USAGE, "--options is for Tenure alone");
}

void mm_close(void) {}

mm_thread *mm_attach(void) {
    return NULL;
}

void mm_detach(mm_thread *t) {
    (void)t;
}

const char *mm_stat_name(size_t index) {
    (void)index;
    return NULL;
}

uint64_t mm_stat(const char *name) {
    (void)name;
    return UINT64_MAX;
}
