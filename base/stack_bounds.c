#include "base/stack_bounds.h"

#include "base/error.h"
#include "base/memcheck.h"
#include "base/system.h"

#include <errno.h>
#include <link.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The top of the first thread's frames. Above it lie argv and the environment. */
extern void *__libc_stack_end;

/* How far static thread-local storage reaches below a thread's descriptor, which is the same for all. It is
 * measured once, on loading: a fork during another thread's dl_iterate_phdr leaves the loader's lock held. */
static size_t thread_locals_depth;

/* Static blocks follow each other down, in the modules' order, with only padding between. */
static int add_thread_locals(struct dl_phdr_info *module, size_t size, void *context) {
    (void)size;
    (void)context;
    uintptr_t block = (uintptr_t)module->dlpi_tls_data, lowest = pthread_self() - thread_locals_depth;
    for (const ElfW(Phdr) *part = module->dlpi_phdr; part < module->dlpi_phdr + module->dlpi_phnum; part++)
        if (part->p_type == PT_TLS && lowest - (block + part->p_memsz) < part->p_align)
            thread_locals_depth = pthread_self() - block;
    return 0;
}

__attribute__((constructor(101))) static void measure_thread_locals(void) {
    dl_iterate_phdr(add_thread_locals, NULL);
}

/* An asynchronous msync does nothing but fail at a gap, and systemd's filter allows it, unlike mincore. The
 * raw call is no cancellation point. Memcheck thinks that it reads the range. */
static bool is_mapped(uintptr_t from, uintptr_t to) {
    int caller_errno = errno;
    bool mapped = true;
    VALGRIND_DISABLE_ERROR_REPORTING;
    for (size_t size; mapped && to > from; to -= size) {
        size =
            lesser(to - from, 256 * KIB); /* whole pages of any size, from the top, where any gap is near */
        mapped = syscall(SYS_msync, to - size, size, MS_ASYNC) == 0;
    }
    VALGRIND_ENABLE_ERROR_REPORTING;
    errno = caller_errno;
    return mapped;
}

/* The kernel keeps a gap below that stack, so whatever adjoins it is part of it. */
bool stack_grew_to(uintptr_t *low, uintptr_t high, uintptr_t frame) {
    uintptr_t page = align_down(frame, page_size()), top = (uintptr_t)__libc_stack_end;
    if (frame > high || high > top || top - high > page_size() || !is_mapped(page, *low))
        return false;
    *low = lesser(*low, page);
    return true;
}

/* Split stacks keep their limit in a word that glibc reserves for them. Compilers have none for arm64. */
static bool stack_is_split(void) {
    uintptr_t limit = 0;
#ifdef __x86_64__
    __asm__("mov %%fs:0x70, %0" : "=r"(limit));
#endif
    return limit;
}

bool stack_bounds(uintptr_t *low, uintptr_t *high, uintptr_t *end) {
    if (stack_is_split())
        misuse("tn_attach", "the collector cannot scan the stacks of -fsplit-stack");
    *end = 0;
    *high = (uintptr_t)__libc_stack_end;
    *low = align_down(*high, page_size());
    if (stack_grew_to(low, *high, (uintptr_t)__builtin_frame_address(0)))
        return true;
    pthread_attr_t attributes;
    if (pthread_getattr_np(pthread_self(), &attributes) != 0)
        return false;
    void *start;
    size_t size;
    pthread_attr_getstack(&attributes, &start, &size);
    pthread_attr_destroy(&attributes);
    if (*high - (uintptr_t)start < size) /* the first thread after all, on a fiber for now */
        return true;
    *low = (uintptr_t)start;
    *end = *low + size;
    *high = lesser(*end, align_down(pthread_self() - thread_locals_depth, sizeof(void *)));
    return true;
}
