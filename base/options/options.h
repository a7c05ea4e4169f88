/* The options of a heap. One table drives their defaults, their parsing and their help. */
#pragma once

#include "base/system.h"

#include <stdio.h>
#include <string.h>
#include <tenure.h>

enum { OPTION_PATH_MAX = 1024 };

/* Each has its constant, its name, and the function in policies/ that gives the whole heap's threshold. */
#define BUILT_IN_POLICIES(X)                           \
    X(POLICY_ADAPTIVE, "adaptive", adaptive_policy)    \
    X(POLICY_FIXED, "fixed", fixed_policy)             \
    X(POLICY_MORTALITY, "mortality", mortality_policy) \
    X(POLICY_FEEDBACK, "feedback", feedback_policy)    \
    X(POLICY_SITES, "sites", adaptive_policy)

#define POLICY_CONSTANT(constant, name, function) constant,

typedef enum { BUILT_IN_POLICIES(POLICY_CONSTANT) } policy_choice;
typedef enum { SWITCH_OFF, SWITCH_ON, SWITCH_AUTO } switch_or_auto;
typedef enum { STRATEGY_MEMORY, STRATEGY_CPU } strategy_choice;
typedef enum { CENSUS_AT_MARK, CENSUS_AT_EVACUATION } census_choice;
typedef enum { DARK_APPORTION, DARK_IGNORE } dark_matter_choice;
typedef enum { REGION_AGE_MIN, REGION_AGE_MAJORITY, REGION_AGE_MAX } region_age_choice;

/* The atomics can change while the heap runs, as collector/steering.h describes. So can `log`, which only the
 * collector's thread reads then. Where a comment gives a meaning to 0, that is the default. */
typedef struct options {
    _Atomic uint64_t max_heap;      /* 0: from the machine's limits */
    _Atomic uint64_t soft_max_heap; /* 0: max_heap, or from the machine's limits */
    _Atomic uint64_t min_heap;      /* 0: 256K */
    _Atomic double gc_time_limit;   /* a share of the process's CPU time; 0: none */
    _Atomic double headroom;        /* over the live data, as a share of it */
    _Atomic unsigned gc_threads;    /* 0: from the machine's limits */
    _Atomic unsigned uncommit_delay_ms;
    bool huge_pages;
    _Atomic switch_or_auto preempt;
    bool foreign;              /* a slot may hold any word that is not an address in the heap */
    char log[OPTION_PATH_MAX]; /* empty, "stderr" or a path */
    _Atomic bool log_append;
    bool verify;
    bool continuous; /* collect and move without rest, to expose a program's own bugs */

    _Atomic policy_choice policy;
    _Atomic unsigned tenuring_age, min_age, max_age;
    _Atomic bool min_age_given; /* or a site may go below it */
    _Atomic double mortality;
    _Atomic uint64_t cohort_floor;
    _Atomic strategy_choice strategy;
    _Atomic uint64_t survivor_budget; /* 0: from the heap's size */
    _Atomic census_choice census;
    _Atomic dark_matter_choice dark_matter;
    _Atomic region_age_choice region_age;
    _Atomic double dense_garbage,
        dense_used; /* a dense region has less garbage, and more in use, than these */

    _Atomic switch_or_auto pretenure;
    _Atomic unsigned pretenure_samples;
    _Atomic double pretenure_above,
        pretenure_below; /* the long-lived shares that make and reverse the decision */
    _Atomic size_t sample_interval;
    char profile[OPTION_PATH_MAX], advice[OPTION_PATH_MAX];

    bool scope_adapt;
} options;

/* Of resolved options: the size that the heap tries to stay under. */
static inline uint64_t options_soft_limit(const options *settings) {
    return lesser(greater(settings->soft_max_heap, settings->min_heap), settings->max_heap);
}

static inline bool options_log_is_stderr(const options *settings) {
    return strcmp(settings->log, "stderr") == 0;
}

const char *options_policy_name(policy_choice policy);
