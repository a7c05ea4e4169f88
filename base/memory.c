/* The memory calls of system.h. */
#include "base/address_map.h"
#include "base/fault.h"
#include "base/system.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

/* Older headers lack these, and older kernels refuse them. */
#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif
#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED 24
#endif

enum { ANONYMOUS = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE };

/* An int stored over half of a stale pointer must not look like a reference. So a heap asks for an upper half
 * that other mappings do not have, and a lower half that is no small number. The kernel may refuse. */
static void *lonely_address(void) {
    return (void *)(((uintptr_t)0x2000 + address_hash(now_ns()) % 4096) << 32 | 256 * MIB);
}

static void *map(size_t size, size_t alignment, int access) {
    if (fault_fires(FAULT_MAPPING)) {
        errno = ENOMEM;
        return NULL;
    }
    size = align_up(size, page_size());
    char *mapped = mmap(alignment ? lonely_address() : NULL, size + alignment, access, ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED)
        return NULL;
    if (!alignment)
        return mapped;
    size_t lead = align_up((uintptr_t)mapped, alignment) - (uintptr_t)mapped;
    if (lead)
        munmap(mapped, lead);
    munmap(mapped + lead + size, alignment - lead);
    return mapped + lead;
}

void *memory_reserve(size_t size, size_t alignment) {
    return map(size, alignment, PROT_READ | PROT_WRITE);
}

void memory_release(void *start, size_t size) {
    if (start)
        munmap(start, size);
}

void *memory_reserve_closed(size_t size, size_t alignment, bool readable) {
    void *start = map(size, alignment, readable ? PROT_READ : PROT_NONE);
    if (start)
        madvise(start, size, MADV_DONTDUMP);
    return start;
}

bool memory_open(void *start, size_t size) {
    if (mprotect(start, size, PROT_READ | PROT_WRITE) != 0)
        return false;
    madvise(start, size, MADV_DODUMP);
    return true;
}

/* Only a new mapping gives the commit charge back. */
bool memory_close(void *start, size_t size) {
    if (mmap(start, size, PROT_NONE, ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED)
        return false;
    madvise(start, size, MADV_DONTDUMP);
    return true;
}

/* Weak, so that this works when only the host has the sanitizer. */
extern void __lsan_register_root_region(const void *start, size_t size) __attribute__((weak));
extern void __lsan_unregister_root_region(const void *start, size_t size) __attribute__((weak));

void *memory_reserve_owner(size_t size) {
    void *start = memory_reserve(size, 0);
    if (start && __lsan_register_root_region)
        __lsan_register_root_region(start, size);
    return start;
}

void memory_release_owner(void *start, size_t size) {
    if (start && __lsan_unregister_root_region)
        __lsan_unregister_root_region(start, size);
    memory_release(start, size);
}

/* Over pages of 16 or 64 KB, a huge page is 32 or 512 MB: far more than a heap takes or gives back at once.
 */
void memory_prefer_huge_pages(void *start, size_t size) {
    madvise(start, size, page_size() == 4 * KIB ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

void memory_avoid_huge_pages(void *start, size_t size) {
    madvise(start, size, MADV_NOHUGEPAGE);
}

void memory_populate(void *start, size_t size) {
    uintptr_t first = align_down((uintptr_t)start, page_size()), end = (uintptr_t)start + size;
    if (madvise((void *)first, end - first, MADV_POPULATE_WRITE) == 0)
        return;
    for (uintptr_t page = first; page < end; page += page_size())
        add_relaxed((volatile _Atomic char *)page, 0);
}

/* Some emulators and system call filters answer "done" and do nothing, and a filter may be added at any time.
 * So the advice is tried on a page of our own: to read the caller's would map it again. Callers that overlap
 * use different words, and if they ever shared one, the answer would err towards zeroing by hand. */
static bool is_ignored(int advice) {
    enum { LARGEST_PAGE = 64 * KIB, CANARIES = 4 * KIB / sizeof(atomic_uint) };
    static char room[2 * LARGEST_PAGE];
    static atomic_uint callers;
    atomic_uint *page = (atomic_uint *)align_up((uintptr_t)room, page_size());
    atomic_uint *canary = page + add_relaxed(&callers, 1) % CANARIES;
    atomic_store(canary, 1);
    return madvise(page, page_size(), advice) == 0 && atomic_load(canary);
}

/* Returns the advice that the kernel took, or MADV_NORMAL if it took none. */
static int drop_pages(void *start, size_t size) {
    if (madvise(start, size, MADV_DONTNEED) == 0)
        return MADV_DONTNEED;
    return madvise(start, size, MADV_DONTNEED_LOCKED) == 0 ? MADV_DONTNEED_LOCKED : MADV_NORMAL;
}

void memory_abandon(void *start, size_t size) {
    drop_pages(start, size);
}

void memory_discard(void *start, size_t size) {
    uintptr_t from = (uintptr_t)start, first = align_up(from, page_size());
    uintptr_t end = align_down(from + size, page_size());
    int advice = first < end ? drop_pages((void *)first, end - first) : MADV_NORMAL;
    if (advice != MADV_NORMAL && !is_ignored(advice)) {
        memset(start, 0, first - from);
        memset((void *)end, 0, from + size - end);
    } else {
        memset(start, 0, size);
    }
}
