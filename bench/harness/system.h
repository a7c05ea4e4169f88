/* Clocks, the process's use of the machine, and calls that either succeed or end the program. */
#pragma once

#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>

#define MIB (UINT64_C(1) << 20)

enum { EXIT_USAGE = 2 };

_Noreturn void die(int status, const char *message, ...) __attribute__((format(printf, 2, 3)));
char *format_text(const char *pattern, ...) __attribute__((format(printf, 1, 2))); /* the caller frees it */
void *allocate_zeroed(size_t count, size_t size);
pthread_t start_thread(void *(*body)(void *), void *arg);

uint64_t wall_clock_ns(void);
double seconds_since(uint64_t start_ns);
void sleep_ms(unsigned milliseconds);

double process_cpu_seconds(void);
uint64_t resident_bytes(void);
uint64_t peak_resident_bytes(void);

static inline double in_mib(uint64_t bytes) {
    return (double)bytes / (double)MIB;
}
