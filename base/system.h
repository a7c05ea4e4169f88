/* The thin layer over Linux: clocks, address space, threads and locks. */
#pragma once

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define CACHE_LINE ((size_t)64)
#define MICROSECOND UINT64_C(1000)
#define MILLISECOND UINT64_C(1000000)
#define NEVER UINT64_MAX

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* For values whose readers need no ordering, or get it from a lock, a pause or a handshake. */
#define load_relaxed(place) atomic_load_explicit(place, memory_order_relaxed)
#define store_relaxed(place, value) atomic_store_explicit(place, value, memory_order_relaxed)
#define add_relaxed(place, value) atomic_fetch_add_explicit(place, value, memory_order_relaxed)
#define subtract_relaxed(place, value) atomic_fetch_sub_explicit(place, value, memory_order_relaxed)

static inline uint64_t lesser(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t greater(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static inline uint64_t excess(uint64_t a, uint64_t b) {
    return a > b ? a - b : 0;
}

static inline uint64_t at_least_zero(int64_t value) {
    return value > 0 ? (uint64_t)value : 0;
}

/* For qsort, over 64-bit unsigned values. */
static inline int ascending(const void *a, const void *b) {
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

static inline uint64_t align_down(uint64_t value, uint64_t power_of_two) {
    return value & ~(power_of_two - 1);
}

static inline uint64_t align_up(uint64_t value, uint64_t power_of_two) {
    return align_down(value + power_of_two - 1, power_of_two);
}

uint64_t now_ns(void);
uint64_t process_cpu_ns(void);
uint64_t thread_cpu_ns(void);
uint64_t other_thread_cpu_ns(pthread_t thread);
size_t page_size(void);

/* Zero pages that take no memory until they are touched. Returns NULL, with errno set, on failure. Only a
 * heap asks for an alignment. */
void *memory_reserve(size_t size, size_t alignment);
void memory_release(void *start, size_t size);

/* The same, for a mapping that points at metadata. LeakSanitizer is told to look in it, or a heap that is
 * still alive at exit would seem to leak. */
void *memory_reserve_owner(size_t size);
void memory_release_owner(void *start, size_t size);

/* Address space alone, which the kernel does not charge, lock or dump. It cannot be written, nor read unless
 * `readable`. Whole pages of it are opened, as zeros, and closed again; each boundary costs a mapping. */
void *memory_reserve_closed(size_t size, size_t alignment, bool readable);
bool memory_open(void *start, size_t size);
bool memory_close(void *start, size_t size);

/* For any range that can be written, whatever the page size. */
void memory_prefer_huge_pages(void *start, size_t size);
void memory_avoid_huge_pages(void *start, size_t size); /* each boundary costs a mapping */
void memory_populate(void *start, size_t size);         /* changes no contents, so others may be using it */
void memory_discard(void *start, size_t size);          /* zeroes it, and gives back the whole pages within */

/* Gives back whole pages whose contents no longer matter, which is quicker. */
void memory_abandon(void *start, size_t size);

/* A filter may end the process for a call that changes a thread's scheduling, and cannot be asked whether it
 * would. */
bool system_calls_are_filtered(void);

/* The processors that our threads may use. One thread's pinning itself makes no difference, unless a filter
 * keeps us from undoing it. */
bool process_cpus(cpu_set_t *mask);

void thread_sleep(uint64_t ns); /* not a cancellation point */
pid_t thread_id(void);

/* Around work that must not be left half done. */
int cancellation_suspend(void);
void cancellation_restore(int before);

enum { THREAD_NAME_SIZE = 16 };
void thread_name(pid_t tid, char name[static THREAD_NAME_SIZE]);

typedef struct thread_activity {
    bool is_runnable; /* whether or not it has a processor. False if that cannot be told */
    uint64_t cpu_ns;  /* to the kernel's tick */
} thread_activity;

thread_activity thread_activity_of(pid_t tid);

/* Whether the thread is asleep in the kernel, and would take that signal. */
bool thread_sleeps_unmasked(pid_t tid, int signal_number);

/* The first sleeps while `word` is `expected`, until `deadline`, or for no reason at all. Both keep errno,
 * and may be called from a signal handler. */
void futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline);
void futex_wake_all(_Atomic uint32_t *word);

/* Fetches a line that is about to be written, and takes it from other processors. By default, x86 compilers
 * make the builtin a fetch for reading. */
static inline void prefetch_to_write(const void *address) {
#ifdef __x86_64__
    __asm__("prefetchw (%0)" : : "r"(address));
#else
    __builtin_prefetch(address, 1);
#endif
}

static inline void cpu_relax(void) {
#ifdef __x86_64__
    __builtin_ia32_pause();
#elif defined __aarch64__
    __asm__ volatile("isb"); /* on cores without threads, `yield` takes no time at all */
#endif
}

/* Between tries at something that another thread is about to finish. It spins at first, and in the end
 * sleeps, so that the other gets a processor whatever their priorities. */
static inline void back_off(unsigned tries) {
    enum { SPINS = 100, YIELDS = 10 };
    if (tries < SPINS)
        cpu_relax();
    else if (tries < SPINS + YIELDS)
        sched_yield();
    else
        thread_sleep(10 * MICROSECOND);
}

void lock_init(pthread_mutex_t *mutex);
void condition_init(pthread_cond_t *condition);

/* Not a cancellation point. `deadline` is by now_ns, or NEVER. Returns false if it passed. */
bool condition_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline);
