/* Clocks, the process's use of the machine, and calls that either succeed or end the program. */
#pragma once

#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>

#define MIB (UINT64_C(1) << 20)

#define USUAL_STACK_BYTES (8 * MIB)

enum { EXIT_USAGE = 2 };

_Noreturn void die(int status, const char *message, ...) __attribute__((format(printf, 2, 3)));
char *format_text(const char *pattern, ...) __attribute__((format(printf, 1, 2))); /* the caller frees it */
void *allocate_zeroed(size_t count, size_t size);
pthread_t start_thread(void *(*body)(void *), void *arg);
pthread_t start_thread_with_stack(void *(*body)(void *), void *arg, size_t stack_bytes);

extern char **program_arguments; /* main sets it first of all */

/* Runs the program again from its start, with a variable added to the environment. */
_Noreturn void restart_with(const char *variable, const char *value);

uint64_t wall_clock_ns(void);
double seconds_since(uint64_t start_ns);
void sleep_ms(unsigned milliseconds);
void sleep_until_ns(uint64_t wall_ns);

double process_cpu_seconds(void);
uint64_t thread_cpu_clock_ns(void);
uint64_t resident_bytes(void);
uint64_t peak_resident_bytes(void);

static inline double in_mib(uint64_t bytes) {
    return (double)bytes / (double)MIB;
}
