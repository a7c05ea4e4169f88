/* The attached threads, as the collector meets them. It asks for a handshake, which each thread answers alone
 * and which stops nobody; or, for the few things that need one, a stop. Only the collector's thread asks.
 *
 * Each thread has a status word:
 *
 *                      block                       asleep for two snapshots
 *       running  <--------------->  BLOCKED  ------------------------------->  BLOCKED, PARKED
 *        |  ^          wake          |   ^                                            |
 *    ask |  | answer             ask |   +--- BLOCKED, SERVED                         | wake: rejoin the list
 *        v  |          wake          v            ^
 *        ASKED   <---------------  BLOCKED, ASKED +   the collector answers for it
 *
 * A running thread answers at its next safepoint, and before it blocks. It waits for no other to do so, so
 * one that the scheduler has set aside holds up only the collector. A parked thread is not asked at all: its
 * pins stand for its stack, and it takes the barriers in force when it wakes, as one that attaches does.
 *
 * A stop is a request whose answer is to become BLOCKED and STOPPED. tests/models/handshake.pml checks this.
 *
 * Invariant world.answered: between requests no thread is ASKED or SERVED, and each that is not parked has
 * the world's barriers. Invariant world.stopped: while the world is stopped, no thread runs. */
#pragma once

#include "base/histogram.h"
#include "base/options/options.h"
#include "base/stalls.h"
#include "threads/thread.h"

enum thread_status {
    THREAD_BLOCKED = 1,
    THREAD_ASKED = 2,
    THREAD_SERVED = 4,
    THREAD_STOPPED = 8,
    THREAD_PARKED = 16
};

/* It runs on the thread itself, or on the collector's if that one is blocked; and for many threads at once.
 */
typedef void thread_action(void *context, tn_thread *t);

/* What the world needs of the collector when a thread is late. These run on its thread, without the lock. */
typedef struct lateness {
    void (*log)(void *context, pid_t tid, const char *name, uint64_t late_ns);
    bool (*is_past_goal)(void *context); /* the heap is */
    bool (*is_awaited)(void *context);   /* some thread is waiting for the collector */
    void *context;
} lateness;

enum { RECENT_PAUSES = 4, SHORTCUTS = 256 };

/* Takes a thread to its attachment without thread-local storage, which is slow in a shared library. The first
 * thread to hash to it has it until it leaves, and it alone uses `attachment`. */
typedef struct shortcut {
    _Atomic(void *) owner;
    struct attachment *attachment;
} shortcut;

typedef struct world {
    /* Constant. */
    const options *settings;
    lateness late;
    unsigned processors;

    /* Under the lock, which nobody holds while waiting for anything. */
    pthread_mutex_t lock;
    struct cds_list_head threads, awake; /* all of them, and those that are not parked */
    struct cds_list_head *cursor;        /* the next in `awake` for the collector to visit, or NULL */
    bool stopping;                       /* a stop has been asked for, and is not over */
    scope_counts departed_scopes;

    /* The collector writes these under the lock, while no thread is ASKED. One that is may read them. */
    barriers barriers;
    thread_action *action;
    void *context;
    uint64_t handshakes;
    bool asks_to_stop;

    /* The collector's thread alone. */
    bool stopped;
    bool forking; /* the stop is for a fork, whose handlers may need a lock that a sleeping thread holds */
    bool warned;  /* of a late thread, on standard error */
    uint64_t stop_asked_at;
    uint64_t recent_pauses[RECENT_PAUSES]; /* since the last record; the last is the longest of the rest */
    unsigned recent_pause_count;

    bool stranded; /* a fork left this process's copy unusable; set while the child has one thread */

    shortcut shortcuts[SHORTCUTS];

    /* Futexes. */
    _Alignas(
        CACHE_LINE) _Atomic uint32_t pending; /* answers still to come, and whether the collector sleeps */
    _Atomic uint32_t releases;                /* counts the ends of stops */

    /* Any thread reads these. */
    _Atomic unsigned running; /* how many threads were, or were making way, at the latest request */
    histogram pauses;
    _Atomic uint64_t waiting_since; /* for a thread that could have answered; or NEVER */
    _Atomic uint64_t pause_count, abandoned_count, preempted_count;
    _Atomic bool preemption_is_on; /* the option, for the signal handler */
    stalls answers; /* each thread adds its time in handshakes; the longest may also be in a stop */
} world;

#define COLLECTOR_SLEEPS (UINT32_C(1) << 31)

/* Under the lock, or in a stop. */
#define FOR_EACH_THREAD(t, w) \
    for (tn_thread *t = thread_after(w, &(w)->threads); (t); (t) = thread_after(w, &(t)->in_world))

static inline tn_thread *thread_after(const world *w, const struct cds_list_head *link) {
    return link->next == &w->threads ? NULL
                                     : (tn_thread *)((char *)link->next - offsetof(tn_thread, in_world));
}

static inline shortcut *world_shortcut(const world *w, const void *owner) {
    return (shortcut *)&w
        ->shortcuts[(uintptr_t)owner * UINT64_C(0x9e3779b97f4a7c15) / (UINT64_MAX / SHORTCUTS + 1)];
}

/* Whether so many runnable threads would make a round of the scheduler longer than a cycle. */
static inline bool world_is_crowd(const world *w, unsigned threads) {
    enum { CROWD_PER_PROCESSOR = 4 };
    return threads > CROWD_PER_PROCESSOR * w->processors;
}

/* Whether the collector waits for a thread that has had its chance to answer. */
static inline bool world_has_late_thread(const world *w) {
    return load_relaxed(&w->waiting_since) != NEVER;
}

static inline uint32_t world_answers_pending(const world *w) {
    return atomic_load_explicit(&w->pending, memory_order_acquire) & ~COLLECTOR_SLEEPS;
}

static inline uint32_t thread_status(const tn_thread *t) {
    return __atomic_load_n(&t->head.status, __ATOMIC_ACQUIRE);
}

static inline bool thread_change_status(tn_thread *t, uint32_t from, uint32_t to) {
    return __atomic_compare_exchange_n(&t->head.status, &from, to, false, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
}

void world_init(world *w, const options *settings, lateness late);

/* On return, each thread has switched to `next`, and had `action`, which may be NULL, done for it. In a stop
 * it is all done at once. */
void world_handshake(world *w, barriers next, thread_action *action, void *context);

static inline void world_switch_barriers(world *w, barriers next) {
    world_handshake(w, next, /*action=*/NULL, /*context=*/NULL);
}

/* A handshake at which each thread also retires its buffers. */
void world_retire_buffers(world *w, barriers next);

/* On return, each thread has been at a safepoint since the call. */
static inline void world_await_safepoints(world *w) {
    world_switch_barriers(w, w->barriers);
}

/* Only a `counted` stop enters the statistics. */
void world_stop(world *w);
void world_resume(world *w, bool counted);

/* Parks each blocked thread for which `prepare` returns true. That thread cannot wake during the call. */
void world_park(world *w, bool (*prepare)(void *context, tn_thread *t), void *context);

/* In a stop: puts every parked thread back among the others. */
void world_unpark_all(world *w);

/* The rest are for safepoint.c. The first two switch a thread to the world's barriers and do the action, and
 * then tell the collector that one more has answered. */
void world_serve(const world *w, tn_thread *t);
void world_count_answer(world *w);

/* Under the lock. A thread joins those that are asked, blocked; and leaves them. */
void world_enlist(world *w, tn_thread *t);
void world_delist(world *w, tn_thread *t);

void check_world(world *w); /* between requests */
