#include "harness/system.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

char **program_arguments;

void die(int status, const char *message, ...) {
    (void)fflush(stdout);
    (void)fprintf(stderr, "%s: ", program_invocation_short_name);
    va_list arguments;
    va_start(arguments, message);
    (void)vfprintf(stderr, message, arguments);
    va_end(arguments);
    (void)fputc('\n', stderr);
    _exit(status); /* other threads may be running */
}

char *format_text(const char *pattern, ...) {
    char *text = NULL;
    va_list arguments;
    va_start(arguments, pattern);
    int length = vasprintf(&text, pattern, arguments);
    va_end(arguments);
    if (length < 0)
        die(EXIT_FAILURE, "out of memory");
    return text;
}

void *allocate_zeroed(size_t count, size_t size) {
    void *memory = calloc(count, size);
    if (!memory)
        die(EXIT_FAILURE, "out of memory");
    return memory;
}

pthread_t start_thread(void *(*body)(void *), void *arg) {
    return start_thread_with_stack(body, arg, USUAL_STACK_BYTES);
}

pthread_t start_thread_with_stack(void *(*body)(void *), void *arg, size_t stack_bytes) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, stack_bytes);
    pthread_t thread;
    int error = pthread_create(&thread, &attributes, body, arg);
    pthread_attr_destroy(&attributes);
    if (error)
        die(EXIT_FAILURE, "cannot start a thread: %s", strerror(error));
    return thread;
}

void restart_with(const char *variable, const char *value) {
    if (setenv(variable, value, 1) == 0)
        execv("/proc/self/exe", program_arguments);
    die(EXIT_FAILURE, "cannot restart with %s set: %s", variable, strerror(errno));
}

static uint64_t read_clock(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

uint64_t wall_clock_ns(void) {
    return read_clock(CLOCK_MONOTONIC);
}

double seconds_since(uint64_t start_ns) {
    return (double)(wall_clock_ns() - start_ns) / 1e9;
}

void sleep_ms(unsigned milliseconds) {
    usleep(milliseconds * 1000);
}

void sleep_until_ns(uint64_t wall_ns) {
    struct timespec until = {.tv_sec = (time_t)(wall_ns / 1000000000),
                             .tv_nsec = (long)(wall_ns % 1000000000)};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) ==
           EINTR) /* Boehm stops threads by signal */
        continue;
}

double process_cpu_seconds(void) {
    return (double)read_clock(CLOCK_PROCESS_CPUTIME_ID) / 1e9;
}

uint64_t thread_cpu_clock_ns(void) {
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

static uint64_t status_bytes(const char *field) {
    FILE *status = fopen("/proc/self/status", "re");
    if (!status)
        die(EXIT_FAILURE, "cannot read /proc/self/status: %s", strerror(errno));
    uint64_t kilobytes = 0;
    char line[256];
    while (fgets(line, sizeof line, status))
        if (strncmp(line, field, strlen(field)) == 0)
            kilobytes = strtoull(line + strlen(field), NULL, 10);
    (void)fclose(status);
    return kilobytes * 1024;
}

uint64_t resident_bytes(void) {
    return status_bytes("VmRSS:");
}

uint64_t peak_resident_bytes(void) {
    return status_bytes("VmHWM:");
}
