/* A heap, its threads and its collector as flows of bytes and work, under the real pacing model. */
#pragma once

#include "policies/pacing.h"

enum { MOST_SIMULATED_THREADS = 256 };

/* One stretch of a program's life. */
typedef struct act {
    double bytes;     /* that it allocates */
    double live;      /* by the end; a fall comes at once */
    bool ramps;       /* a rise is spread over the act, and is not as fast as allocation */
    double speed;     /* of a thread that has a processor, in bytes a nanosecond */
    double end_speed; /* or 0, for no change */
    double promoted;  /* the share of the garbage that dies old */
    double stacks;
    unsigned threads;
    unsigned light_threads; /* of those: each allocates at a fiftieth of the speed */
    double frozen;          /* the share of the time for which a CPU quota stops the whole process */
    bool serial;            /* no thread can help with the collector's work */
} act;

/* Of one act. */
typedef struct outcome {
    double peak;
    double overshoot;    /* the most that the heap passed a goal by, as a share of that goal */
    double cpu_per_byte; /* the collector's */
    double cpu_share;    /* of the process's */
    double held_ns[2];   /* for each byte that the heavy threads allocated, and the light ones */
    double most_held_ns; /* for each byte of any one charge */
    double least_trigger, most_trigger;
    unsigned cycles, whole_markings, background_markings, full_heap_waits;
} outcome;

typedef struct simulated_thread {
    pacing_account account;
    double held_ns; /* that it has yet to serve */
} simulated_thread;

typedef struct simulation {
    pacing_input in; /* what the collector knows */
    pacing_plan plan;
    pacing_sample sample;
    double live, old, eden, newly_live, promoted; /* the truth; the last two are parts of eden */

    struct marking_state {
        bool active;
        double work, done, old, live; /* the last two are as at its snapshot */
    } cycle, background;
    double collected, surviving; /* of eden, by the cycle under way */
    double leg_work, credit, started_at, now;
    simulated_thread threads[MOST_SIMULATED_THREADS];
} simulation;

pacing_limits default_limits(void);
void simulation_start(simulation *sim, pacing_limits limits);
outcome simulation_run(simulation *sim, act a);
