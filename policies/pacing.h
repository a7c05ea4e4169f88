/* The model that sizes the heap and paces its threads. docs/pacing.md derives it.
 *
 *     0        live   survivors   retained                        trigger              goal      ceiling
 *     |---------|---------|----------|-- reserve --|----- eden ------|----- runway ------|- - - - - -|
 *                dead, not  free, but
 *                yet known  not eden's
 *
 * It reads no clock and keeps no state, so tests/policies/simulator.c can drive it. Sizes are in bytes, and
 * times in nanoseconds. Work is in the units that the collector's slices count, which no scheduler can
 * stretch. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* What the options and the machine allow. */
typedef struct pacing_limits {
    uint64_t min_heap, soft_max_heap, max_heap;
    double headroom;
    uint64_t most_eden;  /* or 0 */
    uint64_t least_room; /* for the regions and buffers that are being filled */
    unsigned processors, most_workers;
    bool uses_all_workers; /* even if the threads leave no processor idle */
} pacing_limits;

/* One young cycle, or the young part of a global one, and the time since the one before. */
typedef struct pacing_sample {
    double running_ns; /* for which the threads were not held up */
    double allocated, growth;
    double hidden_growth; /* born old, and marked by this very cycle: it tells only of the rate */
    double cpu_ns, elapsed_ns, work;
    double copied;      /* the free bytes that evacuation wanted */
    double passed_over; /* free memory in pieces too small for some object, which took new memory instead */
} pacing_sample;

/* What the next one is expected to be like. All zero is the initial state. */
typedef struct pacing_forecast {
    double allocation_rate, growth_rate; /* bytes a nanosecond; the second is of the survivors */
    double growth, cpu_ns, elapsed_ns, work, copied, passed_over;
} pacing_forecast;

typedef struct pacing_input {
    pacing_limits limits;
    pacing_forecast young;
    double old_cpu_ns, old_work; /* to mark the old generation */
    double ns_per_work;
    unsigned threads; /* that are running, or would be if they were not paced */

    uint64_t live;          /* without what was only saved for guardians */
    uint64_t shared;        /* the part of it that a forked child shares with its parent */
    uint64_t stacks, roots; /* what every cycle reads outside the heap, and what only a whole marking does */
    uint64_t survivors;     /* of both generations, dead or alive */
    uint64_t base;          /* the survivors after the latest whole marking */
    uint64_t retained;      /* the survivors, and the free space among them that is not eden's */
    uint64_t old_runs;      /* the part of that space that could be lent to eden */
    uint64_t fresh;         /* allocated since the latest snapshot, and still young */
    uint64_t old_to_copy;   /* the free bytes that mixed cycles will want */
    double large_share;     /* of the heap in use, for objects that fit no free run */

    /* The weight of callbacks: found alive, and promoted since the latest whole marking. */
    uint64_t external_live, external_growth;

    bool has_old;         /* or else a young cycle marks everything */
    bool marking_old;     /* in the background */
    double old_work_done; /* by that marking */
    bool must_mark_old;   /* however little the survivors have grown */
    bool must_be_global;
} pacing_input;

typedef enum next_cycle { NEXT_YOUNG, NEXT_BOOTSTRAP, NEXT_GLOBAL } next_cycle;

/* While some measure of memory rises from `from` to `to`, this much work is to be done. */
typedef struct pacing_leg {
    uint64_t from, to;
    double work;
    bool is_estimate; /* the leg lasts until the cycle ends, however much work that takes */
} pacing_leg;

typedef struct pacing_plan {
    next_cycle kind;
    unsigned workers;
    uint64_t ceiling;       /* the most that the heap should take for its live data */
    uint64_t commit_goal;   /* the part of that for which it keeps memory committed */
    uint64_t growth;        /* of the survivors, from one whole marking to the next */
    uint64_t reserve;       /* kept from the threads, for copies */
    uint64_t runway;        /* what the threads are expected to allocate during the cycle */
    uint64_t lent;          /* of the old free runs, to eden */
    uint64_t wanted_runs;   /* of them, after a marking: to evacuate these would only make room for growth */
    uint64_t kept_old_runs; /* of them, with their memory: growth will soon fill them */
    uint64_t kept_young_runs; /* the same for the young ones, which eden will fill */
    uint64_t external_room;   /* for the weight of callbacks: a cycle starts at half of it */
    pacing_leg old_marking;   /* from now to the trigger */
    pacing_leg cycle;         /* from the trigger to the goal */
} pacing_plan;

void pacing_learn(pacing_forecast *forecast, const pacing_sample *sample);
double pacing_smooth(double average, double latest); /* as it does; an average of 0 is unknown */

pacing_plan pacing_decide(const pacing_input *in);
unsigned pacing_workers(const pacing_limits *limits, unsigned threads);

/* The most work that an allocation of up to this many bytes is made to do. */
enum { PACING_LARGEST_STEP = 64 * 1024 };
double pacing_longest_assist(double ns_per_work);

/* What a byte costs at some point of a leg. It is the same for every thread. */
typedef struct pacing_terms {
    double ratio;     /* the work that pays for one byte */
    double allowance; /* the bytes that a thread may owe without helping */
    double slack;     /* and the further bytes that it may owe without waiting, if it cannot help */
} pacing_terms;

pacing_terms pacing_terms_at(const pacing_leg *leg, uint64_t position, double work_done, double ns_per_work,
                             unsigned threads);

/* One thread's standing in one leg. All zero is the initial state. */
typedef struct pacing_account {
    double debt;    /* bytes that no work has paid for */
    double time_ns; /* for which the thread may still be held up; negative after a long slice */
} pacing_account;

void pacing_charge(pacing_account *account, uint64_t bytes);

/* The thread is not held up again for this many bytes. */
void pacing_put_off(pacing_account *account, uint64_t bytes);

/* The work that would bring the debt within the allowance. */
double pacing_work_owed(const pacing_account *account, const pacing_terms *terms);

/* With work that anyone did, and the time that it cost this thread. */
void pacing_pay(pacing_account *account, const pacing_terms *terms, double work, double ns);

static inline bool pacing_should_wait(const pacing_account *account, const pacing_terms *terms) {
    return account->debt > terms->allowance + terms->slack;
}

/* While more weight waits for callbacks than there is room for: the longest that registering this weight
 * waits, and how long one callback may run before nobody waits for it. */
double pacing_backlog_wait_ns(uint64_t weight, uint64_t backlog, uint64_t room);
double pacing_backlog_patience_ns(uint64_t backlog, uint64_t room);
