/* Ending a marking without a pause. A round is a handshake that collects the threads' packets, and then a
 * drain. If the round brings nothing to scan, marking is complete; unless a thread that had already answered
 * has marked something since, which would hide that object from the drain and keep it in the thread's packet.
 *
 *     OPEN --- before each round ---> CLOSING --- the round scanned nothing ---> CLOSED
 *                 ^                      |
 *                 +------ POSTPONED <----+  a thread is about to mark an object
 *
 * Each postponement marks another object, so the collector wins in the end. Only one trace is ending at a
 * time. tests/models/termination.pml checks this protocol. */
#pragma once

#include "marking/trace.h"

typedef enum termination_state {
    ENDING_OPEN,
    ENDING_CLOSING,
    ENDING_POSTPONED,
    ENDING_CLOSED
} termination_state;

/* The word holds the state, and beside it the TRACED flags of the trace that it is about. */
enum { ENDING_STATE = 3 };
_Static_assert(!(ENDING_STATE & REGION_TRACED), "the state and the flags share a word");

static inline termination_state termination_of(const marking *m, unsigned traced) {
    unsigned word = atomic_load(&m->termination);
    return word & traced ? (termination_state)(word & ENDING_STATE) : ENDING_OPEN;
}

/* The TRACED flags of the trace that is ending, or 0. */
static inline unsigned termination_traces(const marking *m) {
    return atomic_load(&m->termination) & REGION_TRACED;
}

/* Before a thread marks an object with these TRACED flags. Returns false if it is too late. */
static inline bool termination_postpone(marking *m, unsigned traced) {
    unsigned word = atomic_load(&m->termination);
    while (word & traced && (word & ENDING_STATE) == ENDING_CLOSING &&
           !atomic_compare_exchange_weak(&m->termination, &word, word - ENDING_CLOSING + ENDING_POSTPONED))
        continue;
    return !(word & traced) || (word & ENDING_STATE) != ENDING_CLOSED;
}

/* For the collector. */

static inline void termination_begin_round(trace *tr) {
    atomic_store(&tr->marking->termination, tr->collects | ENDING_CLOSING);
}

static inline bool termination_try_close(trace *tr) {
    unsigned untouched = tr->collects | ENDING_CLOSING;
    return atomic_compare_exchange_strong(&tr->marking->termination, &untouched,
                                          tr->collects | ENDING_CLOSED);
}

/* When the trace is put off, and once no thread runs its barrier. */
static inline void termination_reopen(trace *tr) {
    atomic_store(&tr->marking->termination, ENDING_OPEN);
}
