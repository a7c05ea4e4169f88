#include "managers/manager.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "harness/system.h"

/* Tenure and the JVM start with a resident heap in huge pages. Boehm has no setting for either, so take its
 * heap as one object for a moment. */
static void make_resident(size_t bytes) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t size = bytes - bytes / 64;
    char *block = mm_checked(GC_MALLOC_ATOMIC_IGNORE_OFF_PAGE(size));
    (void)madvise(block - (uintptr_t)block % page, size, MADV_HUGEPAGE);
    memset(block, 0, size);
    GC_FREE(block);
}

void mm_open(uint64_t bytes, const char *options) {
    if (options)
        die(EXIT_USAGE, "--options is for Tenure alone");
    /* In its favour, also with the default heap: otherwise a byte of padding doubles each 16-byte node. */
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_allow_register_threads(); /* starts the parallel markers too */
    if (bytes == MM_DEFAULT_HEAP)
        return;
    size_t added = bytes > GC_get_heap_size() ? bytes - GC_get_heap_size() : 0;
    if (added == 0 || !GC_expand_hp(added))
        mm_out_of_memory();
    GC_set_max_heap_size(GC_get_heap_size());
    GC_set_max_retries(2); /* at the limit, collect rather than fail */
    make_resident(added);
}

void mm_close(void) {}

mm_thread *mm_attach(void) {
    struct GC_stack_base stack;
    if (GC_get_stack_base(&stack) != GC_SUCCESS || GC_register_my_thread(&stack) != GC_SUCCESS)
        die(EXIT_FAILURE, "cannot register a thread with Boehm's collector");
    return NULL;
}

void mm_detach(mm_thread *t) {
    (void)t;
    GC_unregister_my_thread();
}

const char *mm_stat_name(size_t index) {
    return index == 0 ? "cycles.full" : NULL;
}

uint64_t mm_stat(const char *name) {
    return strcmp(name, "cycles.full") == 0 ? GC_get_gc_no() : UINT64_MAX;
}
