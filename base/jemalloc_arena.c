#include "base/jemalloc_arena.h"

#ifdef TENURE_JEMALLOC

#include "base/system.h"

#include <jemalloc/jemalloc.h>
#include <stdio.h>
#include <sys/mman.h>

#pragma weak mallctl
#pragma weak mallocx
#pragma weak dallocx

#define ROOM_FOR_A_THREAD (16 * MIB)

static pthread_mutex_t first_call_lock = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local bool has_called;

static bool is_present(void) {
    return mallctl && mallocx && dallocx;
}

static void reset_lock(void) {
    lock_init(&first_call_lock);
}

/* jemalloc sets a thread up in its first call, and crashes if it then finds no memory. So that call is made
 * here, by one thread at a time, just after seeing that there is room. */
static bool may_call(void) {
    if (has_called)
        return true;
    pthread_mutex_lock(&first_call_lock);
    void *room = mmap(NULL, ROOM_FOR_A_THREAD, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room != MAP_FAILED) {
        munmap(room, ROOM_FOR_A_THREAD);
        unsigned own_arena;
        has_called = mallctl("thread.arena", &own_arena, &(size_t){sizeof own_arena}, NULL, 0) == 0;
    }
    pthread_mutex_unlock(&first_call_lock);
    return has_called;
}

void jemalloc_start(void) {
    if (is_present()) {
        may_call();
        pthread_atfork(NULL, NULL, reset_lock);
    }
}

bool jemalloc_create(unsigned *arena) {
    return is_present() && may_call() &&
           mallctl("arenas.create", arena, &(size_t){sizeof *arena}, NULL, 0) == 0;
}

void jemalloc_command(unsigned arena, const char *verb) {
    char name[48];
    snprintf(name, sizeof name, "arena.%u.%s", arena, verb);
    if (may_call())
        mallctl(name, NULL, NULL, NULL, 0);
}

/* No thread cache: an arena can be destroyed only when no thread holds on to its blocks. */
void *jemalloc_obtain(unsigned arena, size_t size, bool whole_lines) {
    int flags = (int)MALLOCX_ARENA(arena) | MALLOCX_TCACHE_NONE | MALLOCX_ZERO;
    return may_call() ? mallocx(size, flags | (whole_lines ? MALLOCX_ALIGN(CACHE_LINE) : 0)) : NULL;
}

/* A block that cannot be freed now goes with its arena. */
void jemalloc_give_back(void *block) {
    if (may_call())
        dallocx(block, MALLOCX_TCACHE_NONE);
}

#endif
