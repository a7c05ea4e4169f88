/* The options of a heap. One table drives their defaults, their parsing and their help. */
#pragma once

#include <stdio.h>
#include <tenure.h>

enum { OPTION_PATH_MAX = 1024 };

typedef enum { POLICY_ADAPTIVE, POLICY_FIXED, POLICY_MORTALITY, POLICY_FEEDBACK, POLICY_SITES } policy_choice;
typedef enum { SWITCH_OFF, SWITCH_ON, SWITCH_AUTO } switch_or_auto;
typedef enum { STRATEGY_MEMORY, STRATEGY_CPU } strategy_choice;
typedef enum { CENSUS_AT_MARK, CENSUS_AT_EVACUATION } census_choice;
typedef enum { DARK_APPORTION, DARK_IGNORE } dark_matter_choice;
typedef enum { REGION_AGE_MIN, REGION_AGE_MAJORITY, REGION_AGE_MAX } region_age_choice;

/* Constant once the heap exists. Where a comment gives a meaning to 0, that is the default. */
typedef struct options {
    uint64_t max_heap;      /* 0: from the machine's limits */
    uint64_t soft_max_heap; /* 0: max_heap, or from the machine's limits */
    uint64_t min_heap;      /* 0: 256K */
    double gc_time_limit;   /* a share of the process's CPU time; 0: none */
    double headroom;        /* over the live data, as a share of it */
    unsigned gc_threads;    /* 0: from the machine's limits */
    unsigned uncommit_delay_ms;
    bool huge_pages;
    switch_or_auto preempt;
    bool foreign;              /* a slot may hold any word that is not an address in the heap */
    char log[OPTION_PATH_MAX]; /* empty, "stderr" or a path */
    bool verify;
    bool continuous; /* collect and move without rest, to expose a program's own bugs */

    policy_choice policy;
    unsigned tenuring_age, min_age, max_age;
    bool min_age_given; /* or a site may go below it */
    double mortality;
    uint64_t cohort_floor;
    strategy_choice strategy;
    uint64_t survivor_budget; /* 0: from the heap's size */
    census_choice census;
    dark_matter_choice dark_matter;
    region_age_choice region_age;
    double dense_garbage, dense_used; /* a dense region has less garbage, and more in use, than these */

    switch_or_auto pretenure;
    unsigned pretenure_samples;
    double pretenure_above, pretenure_below; /* the long-lived shares that make and reverse the decision */
    char profile[OPTION_PATH_MAX], advice[OPTION_PATH_MAX];

    bool scope_adapt;
} options;
const char *options_policy_name(policy_choice policy);
