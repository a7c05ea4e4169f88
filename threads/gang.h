/* Shares a job among the collector's thread, its workers, and any thread that is made to assist. A job is
 * done in slices of some tens of microseconds, and a slice keeps no work to itself when it ends, so anyone
 * can do one and leave. */
#pragma once

#include "threads/thread.h"

/* The collector's thread does these first: a job that one slice finishes is not worth waking anyone for. */
enum { GANG_SLICES_ALONE = 2 };

typedef struct slice_call {
    void *job;
    copier *copier; /* that of whoever does the slice */
} slice_call;

/* Does one slice. Returns roughly how many bytes it dealt with, or 0 if it found nothing to do. */
typedef size_t slice_function(slice_call call);

/* Called between the collector's own slices. True puts the job off. */
typedef bool interruption(void *context);

typedef struct worker {
    _Alignas(CACHE_LINE) struct gang *gang;
    pthread_t thread;
    copier copier;
} worker;

typedef struct gang {
    meta_arena *arena;
    worker *workers;         /* the first stands for the collector's thread */
    _Atomic unsigned size;   /* it changes only between cycles, like the workers */
    unsigned started;        /* the collector's thread alone starts workers */
    _Atomic uint64_t cpu_ns; /* of workers; the collector's thread and the pacer add theirs */

    /* For pacing. Whoever does a slice writes them, relaxed. */
    _Atomic uint64_t work, worked_at; /* the sum of the slices' results, and when one last ended */
    _Atomic int64_t credit; /* the work that was not an assist, less what threads have taken of it */
    _Atomic bool
        may_have_work; /* the latest slice found some; a hint that spares threads a slice that finds none */

    /* Helpers join and leave the job without the lock; see gang.c. The collector's thread writes the other
     * two while it is closed. */
    _Atomic unsigned state;
    slice_function *slice;
    void *job;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t work_posted, slice_ended;
    unsigned wanted; /* workers that should take part, the collector's thread included */
    bool closing;
} gang;

bool gang_init(gang *g, meta_arena *arena, unsigned size);
void gang_resize(gang *g, unsigned size); /* between cycles; it makes do if it has no memory */
void gang_destroy(gang *g);
void gang_restart_after_fork(gang *g);

/* Starts more workers if need be; makes do if it cannot. */
void gang_want(gang *g, unsigned workers);

/* How many take part in a job. For the collector's thread, which alone changes it. */
static inline unsigned gang_width(const gang *g) {
    return g->wanted;
}

/* True once the job is finished, false if it was put off. Either way no slice is running on return. */
bool gang_run(gang *g, slice_function *slice, void *job, interruption *interrupted, void *context);

static inline void gang_finish(gang *g, slice_function *slice, void *job) {
    gang_run(g, slice, job, /*interrupted=*/NULL, /*context=*/NULL);
}

/* Does a slice of whatever job is open. Returns its work: 0 if there was none, or the stack is too small. */
size_t gang_assist(gang *g, tn_thread *t);

/* For long work outside slices, so that threads do not take the collector to be stuck. */
static inline void gang_note_progress(gang *g) {
    store_relaxed(&g->worked_at, now_ns());
}
