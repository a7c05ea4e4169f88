#include "managers/manager.h"

#include <stdatomic.h>
#include <string.h>

#include "harness/system.h"
#include "workloads/objects.h"

static _Atomic uint64_t allocated, live, peak; /* bytes; any thread writes them */

void *counted_new(size_t size) {
    uint64_t bytes = array_bytes(size);
    uint64_t *header = allocate_zeroed(1, bytes);
    *header = bytes;
    allocated += bytes;
    uint64_t now = atomic_fetch_add(&live, bytes) + bytes;
    for (uint64_t most = peak; most < now && !atomic_compare_exchange_weak(&peak, &most, now);)
        continue;
    return header + 1;
}

void counted_free(void *object) {
    uint64_t *header = (uint64_t *)object - 1;
    live -= *header;
    free(header);
}

const char *mm_stat_name(size_t index) {
    static const char *const names[] = {"bytes.allocated", "heap.peak_live"};
    return index < sizeof names / sizeof *names ? names[index] : NULL;
}

uint64_t mm_stat(const char *name) {
    if (strcmp(name, "bytes.allocated") == 0)
        return allocated;
    return strcmp(name, "heap.peak_live") == 0 ? peak : UINT64_MAX;
}

void mm_open(uint64_t bytes, const char *options) {
    (void)bytes;
    (void)options;
}

void mm_close(void) {}

mm_thread *mm_attach(void) {
    return NULL;
}

void mm_detach(mm_thread *t) {
    (void)t;
}
