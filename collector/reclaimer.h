/* Runs tn_on_reclaim's callbacks on a thread of their own, so that a slow one holds up no cycle. */
#pragma once

#include "state/state.h"

void reclaimer_init(tn_heap *c);     /* and again in a forked child, with the lock free */
bool reclaimer_start(tn_heap *c);    /* unless it is running. False if it cannot, or has been finished */
bool reclaimer_has_work(tn_heap *c); /* callbacks are due, so a forked child should start it */
void reclaimer_add(tn_heap *c, weak_root *w);
void reclaimer_finish(tn_heap *c); /* ends the thread for good, and runs what is due; may be repeated */

/* True in a callback of this heap, which must never wait for the others. */
bool reclaimer_is_caller(const tn_heap *c);

/* Until the callbacks that are due now have run. The calling thread must be blocked. */
void reclaimer_await(tn_heap *c);
