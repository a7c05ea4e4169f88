/* What other threads ask of the collector's thread. */
#pragma once

#include "base/launcher.h"
#include "base/options/options.h"
#include "base/stalls.h"
#include "collector/observation/journal.h"
#include "policies/pacing.h"
#include "threads/gang.h"
#include "threads/safepoint.h"

typedef void errand(tn_heap *collector, void *context);

/* The first three are in order of what they can free. */
typedef enum job_kind { JOB_YOUNG, JOB_GLOBAL, JOB_FULL, JOB_HOPELESS, JOB_ERRAND } job_kind;

/* It lives on the stack of the thread that waits for it. The control lock guards it. */
typedef struct job {
    struct job *next;
    job_kind kind;
    size_t room; /* if not 0, the job is an allocation of this size, and `kind` is what to try next for it */
    errand *run; /* between cycles */
    void *context;
    bool begun, decided, succeeded, done;
} job;

typedef struct control {
    /* Constant. */
    const options *settings;
    heap *heap;
    world *world;
    gang *gang;
    const journal *journal;
    stalls *stalls;

    _Atomic unsigned processors; /* within any quota; the collector's thread writes it */
    _Atomic uint64_t
        refusals; /* allocations that returned NULL for lack of room or time; threads count them */

    /* The collector's thread alone. */
    bool fits_workers_to_idle_cpus;
    struct {
        size_t live, pinned_regions;
    } futile; /* after the latest compaction, if it left no room for a small object; or else 0 */

    pthread_mutex_t lock; /* guards the plain fields below */
    pthread_cond_t wake, answered;
    struct job *jobs; /* oldest first */
    launcher *launcher;
    void *(*body)(void *); /* of the collector's thread */
    void *argument;
    pthread_t thread;
    bool running;
    bool has_news;        /* the program has changed something that the collector's thread should look at */
    _Atomic bool closing; /* written under the lock, like the next */
    _Atomic bool has_jobs;
    _Atomic bool cycle_wanted; /* any thread sets it; the collector's clears it */
} control;

void control_init(control *control, const options *settings, heap *heap, world *world, gang *gang,
                  const journal *journal, stalls *stalls);

/* In the child, which has neither the thread nor its jobs. */
void control_restart_after_fork(control *control);

bool control_start(control *control, launcher *launcher, void *(*body)(void *),
                   void *argument);  /* the collector's thread */
bool control_wake(control *control); /* or, in a forked child, starts it again */
void control_stop(control *control);

/* Has that thread look at the options before it takes up another job. It waits for nothing. */
void control_announce_change(control *control);

/* The calling thread must be blocked from the first of these until the second has returned. */
void control_submit(control *control, job *j);
bool control_await(control *control, job *j);

/* Both, with the thread blocked meanwhile. */
bool control_request(control *control, job *j);

/* Under the lock. Takes a job back, unless it has been taken up: then it returns false, and the job must be
 * awaited. */
bool control_withdraw(control *control, job *j);

/* Whether there is room for this allocation, and for a good many more: or a full heap would go from one
 * collection to the next for crumbs. */
bool control_has_room(control *control, size_t size, bool last_resort);

/* Waits until there is room for `size` bytes; false if even a full collection could not make it. */
bool control_make_room(control *control, size_t size);

static inline void control_want_cycle(control *control) {
    if (!load_relaxed(&control->cycle_wanted) && !atomic_exchange(&control->cycle_wanted, true))
        control_wake(control);
}

/* For the collector's thread. */
static inline bool control_has_jobs(const control *control) {
    return load_relaxed(&control->has_jobs) || load_relaxed(&control->closing);
}

static inline bool control_cycle_is_wanted(const control *control) {
    return load_relaxed(&control->cycle_wanted);
}

/* Once the next trigger is set. */
static inline void control_forget_wanted_cycle(control *control) {
    store_relaxed(&control->cycle_wanted, false);
}

/* A compaction that made no room may make some under a new limit. */
static inline void control_forget_futility(control *control) {
    control->futile.live = 0;
}

void control_set_processors(control *control, unsigned processors, bool fits_workers_to_idle_cpus);
pacing_limits control_worker_limits(const control *control); /* with the sizes left at 0 */

bool control_is_starved(control *control);  /* a small allocation is waiting, and there is no room for it */
void control_stop_world(control *control);  /* until the cycle ends */
void control_fit_workers(control *control); /* by default, to the processors that threads leave idle */

/* Under the lock. Allocations go first, and all the jobs that one cycle serves begin together. */
const job *control_begin_next_job(control *control);

/* The jobs that began with a cycle or an errand are one step on. This comes before the world resumes, so that
 * no other thread can use up the room by which an allocation is judged. */
void control_advance_jobs(control *control, job_kind completed, size_t live);

/* Under the lock. Ends the jobs that are over; returns whether a small allocation is still waiting. */
bool control_answer_jobs(control *control);
