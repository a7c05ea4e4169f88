/* What other threads ask of the collector's thread. */
#pragma once

#include "state/state.h"

typedef void errand(tn_heap *c, void *context);

/* The first three are in order of what they can free. */
typedef enum job_kind { JOB_YOUNG, JOB_GLOBAL, JOB_FULL, JOB_HOPELESS, JOB_ERRAND } job_kind;

/* It lives on the stack of the thread that waits for it. The control lock guards it. */
typedef struct job {
    struct job *next;
    job_kind kind;
    size_t room; /* if not 0, the job is an allocation of this size, and `kind` is what to try next for it */
    space where; /* of that allocation */
    errand *run; /* between cycles */
    void *context;
    bool begun, decided, succeeded, done;
} job;

void control_init(tn_heap *c, void *(*body)(void *)); /* which the collector's thread is to run, given `c` */
bool control_start(tn_heap *c);                       /* or wakes it */
void control_stop(tn_heap *c);

/* The calling thread must be blocked from the first of these until the second has returned. */
void control_submit(tn_heap *c, job *j);
bool control_await(tn_heap *c, job *j);

/* Both, with the thread blocked meanwhile. */
bool control_request(tn_thread *t, job *j);

/* Whether there is room for this allocation, and for a good many more: or a full heap would go from one
 * collection to the next for crumbs. */
bool control_has_room(tn_heap *c, space where, size_t size, bool last_resort);

/* Waits until there is room for `size` bytes; false if even a full collection could not make it. */
bool control_make_room(tn_thread *t, space where, size_t size);

static inline void control_want_cycle(tn_heap *c) {
    if (!load_relaxed(&c->control.cycle_wanted) && !atomic_exchange(&c->control.cycle_wanted, true))
        control_start(c);
}

/* Has a cycle start soon, whatever the heap's size, and with it a marking of the old generation if asked. */
void control_demand_cycle(tn_heap *c, bool old_too);

/* For the collector's thread. */
static inline bool control_has_jobs(const tn_heap *c) {
    return load_relaxed(&c->control.has_jobs) || load_relaxed(&c->control.closing);
}

bool control_is_starved(tn_heap *c);  /* a small allocation is waiting, and there is no room for it */
void control_stop_world(tn_heap *c);  /* until the cycle ends */
void control_fit_workers(tn_heap *c); /* by default, to the processors that threads leave idle */

/* Under the lock. Allocations go first, and all the jobs that one cycle serves begin together. */
const job *control_begin_next_job(tn_heap *c);

/* The jobs that began with a cycle or an errand are one step on. This comes before the world resumes, so that
 * no other thread can use up the room by which an allocation is judged. */
void control_advance_jobs(tn_heap *c, job_kind completed);

/* Under the lock. Ends the jobs that are over; returns whether a small allocation is still waiting. */
bool control_answer_jobs(tn_heap *c);
