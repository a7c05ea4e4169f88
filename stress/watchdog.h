/* The two ways in which a run fails at once: a check that does not hold, and a thread that hangs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CHECK(condition, ...) (__builtin_expect(!!(condition), 1) ? (void)0 : stress_fail(__VA_ARGS__))

/* Says what went wrong and in which action, and exits with status 1. The place for a breakpoint. */
_Noreturn void stress_fail(const char *format, ...) __attribute__((format(printf, 1, 2), cold));

void *must_calloc(size_t count, size_t size);
double seconds_now(void);
void nap(unsigned microseconds);
void nap_expect_preemption(bool expected); /* with preempt=on, a signal may cut a nap short */
bool in_forked_child(void);

void watchdog_start(void);

/* Seats number the mutators from 0, then the main thread, then the operator. One thread at a time sits in
 * each. */
void watchdog_sit(unsigned seat);
void watchdog_report(
    const char *activity); /* progress in the caller's seat; NULL excuses it from making any */
