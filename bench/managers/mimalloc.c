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
