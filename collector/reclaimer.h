/* Runs tn_on_reclaim's callbacks on a thread of their own, so that a slow one holds up no cycle. */
#pragma once

#include "base/launcher.h"
#include "collector/pacing/external.h"

typedef struct reclaimer {
    weak_root_table *weak_roots;
    external *external;
    launcher *launcher;

    pthread_mutex_t lock; /* guards the rest, but for reads of the atomics */
    pthread_cond_t wake, caught_up;
    weak_root *first, *last; /* the callbacks that are due, oldest first */
    bool busy;               /* the first is running */
    uint64_t queued;         /* how many have ever been due */
    uint64_t awaited;        /* the least count of finished ones that a thread waits for, or 0 */
    _Atomic uint64_t finished;
    pthread_t thread;
    _Atomic bool running, closing;
} reclaimer;

void reclaimer_init(reclaimer *reclaimer, weak_root_table *weak_roots, external *external,
                    launcher *launcher);
void reclaimer_restart_after_fork(reclaimer *reclaimer); /* in the child, with the lock free */

/* Unless it is running. False if it cannot, or has been finished. */
bool reclaimer_start(reclaimer *reclaimer);
bool reclaimer_has_work(reclaimer *reclaimer); /* callbacks are due, so a forked child should start it */
void reclaimer_add(reclaimer *reclaimer, weak_root *w);

/* Ends the thread for good, and runs what is due; may be repeated. */
void reclaimer_finish(reclaimer *reclaimer);

/* True in a callback of this heap, which must never wait for the others. */
bool reclaimer_is_caller(const reclaimer *reclaimer);

/* Until the callbacks that are due now have run. The calling thread must be blocked. */
void reclaimer_await(reclaimer *reclaimer);
