#include "managers/manager.h"

#include <mimalloc.h>

#include "harness/system.h"

/* It has no heap to size, and runs with its own settings. */
void mm_open(uint64_t bytes, const char *options) {
    (void)bytes;
    if (options)
        die(EXIT_USAGE, "--options is for Tenure alone");
    void *probe = mm_checked(malloc(1));
    if (!mi_is_in_heap_region(probe))
        die(EXIT_FAILURE, "this build of mimalloc does not replace malloc");
    free(probe);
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
