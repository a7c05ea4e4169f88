/* Nothing here takes a lock, so a forked child can go on using it. A hook that is not holding the
 * collector uses only relaxed atomics: any ordering it added could hide the races it is there to provoke. */
#include "base/fault.h"

#ifdef TENURE_FAULTS

#include <sched.h>
#include <stdatomic.h>
#include <time.h>

#define RELAXED memory_order_relaxed

enum { HOLD_POLL_NS = 100000, NAP_NS = 20000, NAPS_PER_YIELD = 16 };

typedef enum hold_state { HOLD_OFF, HOLD_ARMED, HOLD_REACHED } hold_state;

static struct {
    atomic_uint one_in;
    _Atomic uint64_t countdown;
    _Atomic uint64_t fired;
} faults[FAULT_COUNT];

static struct {
    _Atomic hold_state hold;
    atomic_bool degenerate;
} checkpoints[CHECKPOINT_COUNT];

static _Atomic uint64_t rare_counts[RARE_COUNT];
static atomic_bool old_marking_wanted;

static _Atomic uint64_t base_seed;
static _Atomic uint64_t streams_started;
static _Atomic uint64_t resets = 1;

static uint64_t mix(uint64_t bits) {
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebU;
    return bits ^ (bits >> 31);
}

/* Each thread has its own stream, because updating a shared one would be a full fence on x86. */
static uint64_t next_random(void) {
    static _Thread_local uint64_t state, seeded_at;
    uint64_t reset = atomic_load_explicit(&resets, RELAXED);
    if (seeded_at != reset) {
        seeded_at = reset;
        uint64_t stream = atomic_fetch_add_explicit(&streams_started, 1, RELAXED);
        state = mix(atomic_load_explicit(&base_seed, RELAXED)) ^ mix(~stream);
    }
    state += 0x9e3779b97f4a7c15U;
    return mix(state);
}

static bool take_flag(atomic_bool *flag) {
    return atomic_load_explicit(flag, RELAXED) && atomic_exchange_explicit(flag, false, RELAXED);
}

static bool count_down(_Atomic uint64_t *countdown) {
    uint64_t left = atomic_load_explicit(countdown, RELAXED);
    while (left > 0)
        if (atomic_compare_exchange_weak_explicit(countdown, &left, left - 1, RELAXED, RELAXED))
            return left == 1;
    return false;
}

static void sleep_ns(long duration) {
    nanosleep(&(struct timespec){.tv_nsec = duration}, NULL);
}

void fault_reset(uint64_t seed) {
    for (fault which = 0; which < FAULT_COUNT; which++) {
        fault_set_rate(which, 0);
        fault_set_nth(which, 0);
        atomic_store(&faults[which].fired, 0);
    }
    for (rare_path path = 0; path < RARE_COUNT; path++)
        atomic_store(&rare_counts[path], 0);
    atomic_store(&old_marking_wanted, false);
    atomic_store(&base_seed, seed);
    atomic_store(&streams_started, 0);
    atomic_fetch_add(&resets, 1);
    for (checkpoint where = 0; where < CHECKPOINT_COUNT; where++)
        atomic_store(&checkpoints[where].degenerate, false);
    for (checkpoint where = 0; where < CHECKPOINT_COUNT; where++)
        fault_release(where);
}

void fault_set_rate(fault which, unsigned one_in) {
    atomic_store_explicit(&faults[which].one_in, one_in, RELAXED);
}

void fault_set_nth(fault which, uint64_t nth) {
    atomic_store_explicit(&faults[which].countdown, nth, RELAXED);
}

uint64_t fault_count(fault which) {
    return atomic_load_explicit(&faults[which].fired, RELAXED);
}

const char *fault_name(fault which) {
    static const char *const names[FAULT_COUNT] = {
        [FAULT_COPY] = "copy",     [FAULT_METADATA] = "metadata",     [FAULT_MAPPING] = "mapping",
        [FAULT_THREAD] = "thread", [FAULT_DEGENERATE] = "degenerate", [FAULT_YIELD] = "yield",
    };
    return names[which];
}

void fault_hold(checkpoint where) {
    hold_state off = HOLD_OFF;
    atomic_compare_exchange_strong(&checkpoints[where].hold, &off, HOLD_ARMED);
}

bool fault_is_held(checkpoint where) {
    return atomic_load(&checkpoints[where].hold) == HOLD_REACHED;
}

void fault_release(checkpoint where) {
    atomic_store(&checkpoints[where].hold, HOLD_OFF);
}

void fault_degenerate_at(checkpoint where) {
    atomic_store(&checkpoints[where].degenerate, true);
}

void fault_start_old_marking(void) {
    atomic_store_explicit(&old_marking_wanted, true, RELAXED);
}

uint64_t rare_count(rare_path path) {
    return atomic_load_explicit(&rare_counts[path], RELAXED);
}

const char *rare_name(rare_path path) {
    static const char *const names[RARE_COUNT] = {
        [RARE_MUTATOR_COPY] = "mutator_copy",
        [RARE_COPY_RACE_LOST] = "copy_race_lost",
        [RARE_SELF_FORWARD] = "self_forward",
        [RARE_ASSIST] = "assist",
        [RARE_STALL] = "stall",
        [RARE_OUT_OF_MEMORY] = "out_of_memory",
        [RARE_MARK_OVERFLOW] = "mark_overflow",
        [RARE_SATB_OVERFLOW] = "satb_overflow",
        [RARE_OLD_MARK_YIELD] = "old_mark_yield",
        [RARE_WEAK_LOOK] = "weak_look",
        [RARE_WEAK_RESCUE] = "weak_rescue",
        [RARE_LATE_THREAD] = "late_thread",
        [RARE_PINNED_IN_SET] = "pinned_in_set",
        [RARE_OLD_RUNS] = "old_runs",
        [RARE_YOUNG_RUNS] = "young_runs",
    };
    return names[path];
}

bool fault_fires(fault which) {
    unsigned one_in = atomic_load_explicit(&faults[which].one_in, RELAXED);
    bool fires = count_down(&faults[which].countdown) || (one_in != 0 && next_random() % one_in == 0);
    if (fires)
        atomic_fetch_add_explicit(&faults[which].fired, 1, RELAXED);
    return fires;
}

void fault_yield(void) {
    if (!fault_fires(FAULT_YIELD))
        return;
    /* Mostly a short sleep: sched_yield opens no window on an idle core, and costs milliseconds on a busy
     * one. */
    if (next_random() % NAPS_PER_YIELD == 0)
        sched_yield();
    else
        sleep_ns(NAP_NS);
}

bool fault_holds(checkpoint where) {
    _Atomic hold_state *hold = &checkpoints[where].hold;
    if (atomic_load_explicit(hold, RELAXED) == HOLD_OFF)
        return false;
    hold_state seen = HOLD_ARMED;
    return atomic_compare_exchange_strong(hold, &seen, HOLD_REACHED) || seen == HOLD_REACHED;
}

bool fault_checkpoint(checkpoint where) {
    /* A hold that is released and at once armed again is meant for the next cycle, and lets this one go. */
    if (fault_holds(where))
        while (fault_is_held(where))
            sleep_ns(HOLD_POLL_NS);
    return take_flag(&checkpoints[where].degenerate) || fault_fires(FAULT_DEGENERATE);
}

bool fault_wants_old_marking(void) {
    return take_flag(&old_marking_wanted);
}

void rare(rare_path path) {
    atomic_fetch_add_explicit(&rare_counts[path], 1, RELAXED);
}

#endif
