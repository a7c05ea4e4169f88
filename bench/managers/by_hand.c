/* What jemalloc and mimalloc have in common: no threads to attach, and no statistics. */
#include "managers/manager.h"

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
