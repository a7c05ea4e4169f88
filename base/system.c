#include "base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define SECOND (1000 * MILLISECOND)

static uint64_t read_clock(clockid_t clock) {
    struct timespec time = {0};
    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

uint64_t now_ns(void) {
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t process_cpu_ns(void) {
    return read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

uint64_t thread_cpu_ns(void) {
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

uint64_t other_thread_cpu_ns(pthread_t thread) {
    clockid_t clock;
    return pthread_getcpuclockid(thread, &clock) == 0 ? read_clock(clock) : 0;
}

size_t page_size(void) {
    return (size_t)sysconf(_SC_PAGESIZE);
}

/* As the loading thread had them, which for a linked library is before any code of the host's has run. */
static cpu_set_t cpus_at_load;

__attribute__((constructor(101))) static void note_cpus(void) {
    sched_getaffinity(0, sizeof cpus_at_load, &cpus_at_load);
}

bool system_calls_are_filtered(void) {
    return prctl(PR_GET_SECCOMP) > 0;
}

bool process_cpus(cpu_set_t *mask) {
    cpu_set_t first_threads;
    if (sched_getaffinity(0, sizeof *mask, mask) != 0)
        return false;
    if (CPU_COUNT(mask) == 1 && !system_calls_are_filtered() &&
        sched_getaffinity(getpid(), sizeof first_threads, &first_threads) == 0)
        CPU_OR(mask, mask, CPU_COUNT(&first_threads) > 1 ? &first_threads : &cpus_at_load);
    return true;
}

int cancellation_suspend(void) {
    int before;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before);
    return before;
}

void cancellation_restore(int before) {
    pthread_setcancelstate(before, NULL);
}

void thread_sleep(uint64_t ns) {
    syscall(SYS_nanosleep, &(struct timespec){(time_t)(ns / SECOND), (long)(ns % SECOND)}, NULL);
}

pid_t thread_id(void) {
    return gettid();
}

/* Reads the start of a thread's file in /proc as a string, and returns its length. It avoids stdio, whose
 * locks the late thread that is asked about may hold. */
static size_t read_about_thread(pid_t tid, const char *file_name, char *text, size_t size) {
    char path[48];
    snprintf(path, sizeof path, "/proc/self/task/%d/%s", tid, file_name);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t result = file < 0 ? 0 : read(file, text, size - 1);
    if (file >= 0)
        close(file);
    size_t length = result > 0 ? (size_t)result : 0;
    text[length] = '\0';
    return length;
}

void thread_name(pid_t tid, char name[static THREAD_NAME_SIZE]) {
    size_t length = read_about_thread(tid, "comm", name, THREAD_NAME_SIZE);
    if (length && name[length - 1] == '\n')
        name[length - 1] = '\0';
}

/* The name, in brackets, may have any character. The state follows it, and later the user and system times.
 */
thread_activity thread_activity_of(pid_t tid) {
    enum { FIELDS_TO_TIMES = 12 };
    char line[KIB];
    read_about_thread(tid, "stat", line, sizeof line);
    char *name_end = strrchr(line, ')'), *times = name_end;
    for (int i = 0; times && i < FIELDS_TO_TIMES; i++)
        times = strchr(times + 1, ' ');
    if (!times)
        return (thread_activity){0};
    uint64_t ticks = strtoull(times, &times, 10);
    ticks += strtoull(times, NULL, 10);
    return (thread_activity){name_end[2] == 'R', ticks * (SECOND / (uint64_t)sysconf(_SC_CLK_TCK))};
}

bool thread_sleeps_unmasked(pid_t tid, int signal_number) {
    static const char label[] = "\nSigBlk:";
    char status[16 * KIB]; /* the list of the process's groups comes first */
    read_about_thread(tid, "status", status, sizeof status);
    const char *masked = strstr(status, label);
    return masked && strstr(status, "\nState:\tS") &&
           !(strtoull(masked + strlen(label), NULL, 16) >> (signal_number - 1) & 1);
}

void futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline) {
    int caller_errno = errno;
    struct timespec until = {.tv_sec = (time_t)(deadline / 1000000000),
                             .tv_nsec = (long)(deadline % 1000000000)};
    syscall(SYS_futex, word, FUTEX_WAIT_BITSET_PRIVATE, expected, deadline == NEVER ? NULL : &until, NULL,
            FUTEX_BITSET_MATCH_ANY);
    errno = caller_errno;
}

void futex_wake_all(_Atomic uint32_t *word) {
    syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT32_MAX);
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
    int cancellation = cancellation_suspend();
    struct timespec until = {(time_t)(deadline / SECOND), (long)(deadline % SECOND)};
    int result = deadline == NEVER ? pthread_cond_wait(condition, mutex)
                                   : pthread_cond_timedwait(condition, mutex, &until);
    cancellation_restore(cancellation);
    return result != ETIMEDOUT;
}
