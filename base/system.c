#include "base/system.h"

#include "base/address_map.h"
#include "base/fault.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define SECOND (1000 * MILLISECOND)

static uint64_t read_clock(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

uint64_t now_ns(void) {
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t thread_cpu_ns(void) {
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

size_t page_size(void) {
    return (size_t)sysconf(_SC_PAGESIZE);
}

/* An int stored over half of a stale pointer must not look like a reference. So a heap asks for an upper half
 * that other mappings do not have, and a lower half that is no small number. The kernel may refuse. */
static void *lonely_address(void) {
    return (void *)(((uintptr_t)0x2000 + address_hash(now_ns()) % 4096) << 32 | 256 * MIB);
}

void *memory_reserve(size_t size, size_t alignment) {
    if (fault_fires(FAULT_MAPPING)) {
        errno = ENOMEM;
        return NULL;
    }
    size = align_up(size, page_size());
    char *mapped = mmap(alignment ? lonely_address() : NULL, size + alignment, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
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

void memory_release(void *start, size_t size) {
    if (start)
        munmap(start, size);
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

void memory_prefer_huge_pages(void *start, size_t size) {
    madvise(start, size, MADV_HUGEPAGE);
}

void memory_populate(void *start, size_t size) {
    size_t step = page_size();
    for (size_t offset = 0; offset < size; offset += step)
        ((volatile char *)start)[offset] = 0;
}

void memory_discard(void *start, size_t size) {
    uintptr_t first = align_up((uintptr_t)start, page_size());
    uintptr_t end = align_down((uintptr_t)start + size, page_size());
    /* The kernel refuses in a process that has locked its memory; callers still count on the zeros. */
    if (first < end && madvise((void *)first, end - first, MADV_DONTNEED) != 0)
        memset((void *)first, 0, end - first);
}

typedef struct launch {
    void *(*body)(void *);
    void *arg;
    sem_t running;
} launch;

static void *announce_and_run(void *arg) {
    launch *spawners = arg;
    void *(*body)(void *) = spawners->body, *body_arg = spawners->arg;
    sem_post(&spawners->running); /* and the launch is gone */
    return body(body_arg);
}

static void await_launch(launch *l) {
    int cancellation;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    TEMP_FAILURE_RETRY(sem_wait(&l->running));
    pthread_setcancelstate(cancellation, NULL);
}

bool thread_spawn(pthread_t *thread, const char *name, void *(*body)(void *), void *arg) {
    if (fault_fires(FAULT_THREAD))
        return false;
    int caller_errno = errno;
    launch l = {.body = body, .arg = arg};
    sem_init(&l.running, 0, 0);
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(thread, NULL, announce_and_run, &l) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started) {
        pthread_setname_np(*thread, name);
        await_launch(&l);
    }
    sem_destroy(&l.running);
    errno = caller_errno;
    return started;
}

void thread_sleep(uint64_t ns) {
    syscall(SYS_nanosleep, &(struct timespec){(time_t)(ns / SECOND), (long)(ns % SECOND)}, NULL);
}

pid_t thread_id(void) {
    return gettid();
}

void thread_name(pid_t tid, char name[static THREAD_NAME_SIZE]) {
    char path[48];
    snprintf(path, sizeof path, "/proc/self/task/%d/comm", tid);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = file < 0 ? 0 : read(file, name, THREAD_NAME_SIZE);
    name[length > 0 ? length - 1 : 0] = '\0'; /* replaces the newline */
    if (file >= 0)
        close(file);
}

void lock_init(pthread_mutex_t *mutex) {
    /* Our critical sections are shorter than a sleep and a wake-up, so spin first. */
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
    pthread_mutex_init(mutex, &attributes);
    pthread_mutexattr_destroy(&attributes);
}

void condition_init(pthread_cond_t *condition) {
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool condition_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline) {
    int cancellation;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    struct timespec until = {(time_t)(deadline / SECOND), (long)(deadline % SECOND)};
    int result = deadline == NEVER ? pthread_cond_wait(condition, mutex)
                                   : pthread_cond_timedwait(condition, mutex, &until);
    pthread_setcancelstate(cancellation, NULL);
    return result != ETIMEDOUT;
}
