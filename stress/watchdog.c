#include "stress/watchdog.h"

#include "stress/settings.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { PATROL_US = 100000 };

/* Written by the seat's thread and read by the watchdog; relaxed, so as to order nothing. */
typedef struct pulse {
    _Alignas(64) _Atomic uint64_t beats;
    const char *_Atomic activity;
} pulse;

static pulse pulses[MAX_THREADS + 2];
static _Thread_local pulse *own_pulse;
static pid_t first_process;

static const char *activity_of(pulse *seat) {
    return seat ? atomic_load_explicit(&seat->activity, memory_order_relaxed) : NULL;
}

void stress_fail(const char *format, ...) {
    char cause[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    const char *activity = activity_of(own_pulse);
    dprintf(STDERR_FILENO, "tenure-stress: FAILED with seed %lu in %s%s: %s\n", settings.seed,
            activity ? activity : "the background", in_forked_child() ? ", in a forked child" : "", cause);
    _exit(EXIT_FAILURE);
}

void *must_calloc(size_t count, size_t size) {
    void *block = calloc(count, size);
    CHECK(block, "no memory for the model");
    return block;
}

double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static atomic_bool preemption_expected;

void nap_expect_preemption(bool expected) {
    atomic_store_explicit(&preemption_expected, expected, memory_order_relaxed);
}

void nap(unsigned microseconds) {
    CHECK(usleep(microseconds) == 0 || atomic_load_explicit(&preemption_expected, memory_order_relaxed),
          "a signal interrupted a sleep");
}

bool in_forked_child(void) {
    return getpid() != first_process;
}

void watchdog_sit(unsigned seat) {
    own_pulse = &pulses[seat];
}

void watchdog_report(const char *activity) {
    uint64_t beats = atomic_load_explicit(&own_pulse->beats, memory_order_relaxed);
    atomic_store_explicit(&own_pulse->beats, beats + 1, memory_order_relaxed);
    atomic_store_explicit(&own_pulse->activity, activity, memory_order_relaxed);
}

static _Noreturn void report_hang(unsigned stuck) {
    for (unsigned seat = 0; seat <= settings.threads + settings.operate; seat++) {
        const char *activity = activity_of(&pulses[seat]);
        dprintf(STDERR_FILENO, "thread %u: %s\n", seat, activity ? activity : "idle");
    }
    stress_fail("thread %u made no progress for %g s", stuck, settings.patience);
}

/* Counts patrols and not the clock, so that a suspended process is not taken for a hung one. */
static void *patrol(void *unused) {
    uint64_t beats[MAX_THREADS + 2] = {0};
    unsigned missed[MAX_THREADS + 2] = {0};
    for (;;) {
        usleep(PATROL_US);
        for (unsigned seat = 0; seat <= settings.threads + settings.operate; seat++) {
            uint64_t latest = atomic_load_explicit(&pulses[seat].beats, memory_order_relaxed);
            missed[seat] = latest == beats[seat] && activity_of(&pulses[seat]) ? missed[seat] + 1 : 0;
            beats[seat] = latest;
            if (missed[seat] * (PATROL_US / 1e6) > settings.patience)
                report_hang(seat);
        }
    }
    return unused;
}

void watchdog_start(void) {
    first_process = getpid();
    watchdog_sit(settings.threads);
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, patrol, NULL) == 0, "cannot start the watchdog");
    pthread_detach(thread);
}
