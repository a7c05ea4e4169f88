/* Runs tn_on_reclaim's callbacks on a thread of their own, so that a slow one holds up no cycle. */
#pragma once

#include "marking/watches.h"

typedef struct reclaimer {
    pthread_mutex_t lock; /* guards the plain fields, and writes to the atomics, which any thread reads */
    pthread_cond_t wake, caught_up;
    watch *first, *last; /* the callbacks that are due, oldest first */
    bool busy;           /* the first is running */
    uint64_t queued;     /* how many have ever been due */
    uint64_t awaited;    /* the least count of finished ones that a thread waits for, or 0 */
    _Atomic uint64_t finished;
    pthread_t thread;
    _Atomic bool running, closing;
} reclaimer;

void reclaimer_init(tn_heap *c);     /* and again in a forked child, with the lock free */
bool reclaimer_start(tn_heap *c);    /* unless it is running. False if it cannot, or has been finished */
bool reclaimer_has_work(tn_heap *c); /* callbacks are due, so a forked child should start it */
void reclaimer_add(tn_heap *c, watch *w);
void reclaimer_finish(tn_heap *c); /* ends the thread for good, and runs what is due; may be repeated */

/* True in a callback of this heap, which must never wait for the others. */
bool reclaimer_is_caller(const tn_heap *c);

/* Until the callbacks that are due now have run. The calling thread must be blocked. */
void reclaimer_await(tn_heap *c);
