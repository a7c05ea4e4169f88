/* The attached threads, and the three ways in which the collector meets them: a handshake, which stops
 * nobody; a pause; and a stop, which is a pause that lasts until it is ended. Only the collector's thread
 * asks. */
#pragma once

#include "base/histogram.h"
#include "threads/thread.h"

enum thread_status { THREAD_BLOCKED = 1, THREAD_ASKED = 2 };

typedef enum request { ASK_NOTHING, ASK_HANDSHAKE, ASK_HOLDING_HANDSHAKE, ASK_PAUSE, ASK_STOP } request;

/* Both run under the world's lock, on whichever thread is at hand. */
typedef void thread_action(void *context, tn_thread *t);
typedef void world_action(void *context);

enum { RECENT_PAUSES = 4 };

typedef struct world {
    /* Constant. Called on the collector's thread, without the lock. */
    void (*on_late)(void *context, pid_t tid, const char *name, uint64_t late_ns);
    void *late_context;

    pthread_mutex_t lock; /* guards all below but the atomics */
    pthread_cond_t answered, released;
    struct cds_list_head threads;
    barriers barriers;      /* in force: a thread that attaches starts with these */
    barriers next_barriers; /* what the pause being asked for will put in force */
    request request;
    unsigned pending; /* running threads that have yet to answer */
    unsigned running; /* how many there were at the latest request */
    bool holds_late;  /* during a holding handshake */
    uint64_t asked_at;
    pid_t straggler; /* the latest thread found to be late */
    char straggler_name[THREAD_NAME_SIZE];
    thread_action *each;
    world_action *whole;
    void *context;
    scope_counts departed_scopes;
    uint64_t recent_pauses[RECENT_PAUSES]; /* since the last record; the last is the longest of the rest */
    unsigned recent_pause_count;

    bool stopped;  /* the collector's thread alone */
    bool stranded; /* a fork left this process's copy unusable; set while the child has one thread */
    /* Written under the lock; any thread reads them. */
    histogram pauses;
    _Atomic uint64_t waiting_since; /* for the answers to a handshake or a pause; or NEVER */
    _Atomic uint64_t pause_count, abandoned_count;
    _Atomic uint64_t longest_parked_ns; /* in a pause, a holding handshake or a stop */
} world;

#define FOR_EACH_THREAD(t, w) \
    for (tn_thread *t = thread_after(w, &(w)->threads); (t); (t) = thread_after(w, &(t)->in_world))

static inline tn_thread *thread_after(const world *w, const struct cds_list_head *link) {
    return link->next == &w->threads ? NULL
                                     : (tn_thread *)((char *)link->next - offsetof(tn_thread, in_world));
}

void world_init(world *w);

/* On return, each thread has switched to `next` and had `each` done for it, at a safepoint of its own. */
void world_handshake(world *w, barriers next, thread_action *each, void *context);

/* With every thread at a safepoint at once: switches them to `next`, does `each` for them, then `whole`. */
void world_pause(world *w, barriers next, thread_action *each, world_action *whole, void *context);

/* Between these, handshakes and pauses act at once. Only a `counted` stop enters the statistics. */
void world_stop(world *w);
void world_resume(world *w, bool counted);

/* Leaving the running threads. */
void safepoint_block(tn_thread *t);

/* Rejoining them, in this world alone: if it need not wait, and however long it must. */
bool safepoint_try_unblock(tn_thread *t);
void safepoint_rejoin(tn_thread *t);

static inline bool safepoint_is_wanted(const tn_thread *t) {
    return __atomic_load_n(&t->head.status, __ATOMIC_RELAXED);
}

/* If a handshake is what is wanted. It has no use for the stack, so it is answered without blocking. */
bool safepoint_answer_handshake(tn_thread *t);

/* A thread joins and leaves blocked. `farewell` is done for it first, while no request involves it. */
void world_add(world *w, tn_thread *t);
void world_remove(world *w, tn_thread *t, thread_action *farewell, void *context);
