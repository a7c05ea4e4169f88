/* tn_on_pressure: telling the program that its live data is close to the limit. The callback has a thread of
 * its own, so that it neither holds up a cycle nor waits behind those of tn_on_reclaim.
 *
 * It hears only of markings that began after it last returned. An older figure would count what it has just
 * dropped, and so have it drop that much again. */
#pragma once

#include "base/launcher.h"
#include "collector/pacing/estimates.h"

typedef void pressure_callback(void *data, uint64_t live, uint64_t limit);

typedef struct pressure {
    const options *settings;
    const estimates *estimates;
    launcher *launcher;

    /* The collector's thread alone. */
    uint64_t reviewed;  /* the latest marking that it has seen, by the time at which that began */
    size_t last_guess;  /* at the live data, when it last asked for a marking */
    unsigned fruitless; /* such markings in a row, between which the guess stayed the same */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    pressure_callback *fn;
    void *data;
    uint64_t live, limit; /* for the call that is due */
    bool due, calling;
    uint64_t returned_at; /* from the latest call */
    pthread_t thread;
    bool running, closing;
} pressure;

void pressure_init(pressure *p, const options *settings, const estimates *estimates, launcher *launcher);
void pressure_restart_after_fork(pressure *p); /* in the child, with the lock free */

/* Both wait for a call that is under way, so the calling thread must be blocked. The first does not if it is
 * that call's. The second ends the thread for good. */
void pressure_set_callback(pressure *p, pressure_callback *fn, void *data);
void pressure_finish(pressure *p);

/* The rest are for the collector's thread, between cycles. This makes a call due if a marking has given
 * cause. */
void pressure_review(pressure *p);

/* When the heap should be marked to see whether there is cause, or NEVER. The second precedes that marking.
 */
uint64_t pressure_marking_due(pressure *p);
void pressure_before_marking(pressure *p);
