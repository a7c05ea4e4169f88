/* Cohort tables and their history. */
#pragma once

#include <tenure.h>

enum { MAX_AGE = TN_AGES - 1, CENSUS_HISTORY = 16 };

/* Bit a stands for the cohort of age a. */
typedef uint16_t age_set;

static inline age_set ages_from(unsigned threshold) {
    return (age_set)(0xffffU << threshold);
}

typedef struct census {
    uint64_t bytes[TN_AGES];    /* live, headers included */
    uint64_t tams;              /* the part of bytes[0] that was allocated during marking */
    uint64_t tams_survivors;    /* the part of bytes[1] that was allocated during the marking before */
    uint64_t dark;              /* marked but not evacuated, when the census is taken at evacuation */
    uint64_t promoted[TN_AGES]; /* the part of each cohort that left the young generation afterwards */
} census;

static inline uint64_t census_total(const census *counted) {
    uint64_t total = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        total += counted->bytes[age];
    return total;
}

typedef struct census_history {
    census ring[CENSUS_HISTORY];
    uint64_t taken;
} census_history;

/* Copies `latest` in, and returns the copy so that its promotions can be added once they are known. */
census *census_record(census_history *history, const census *latest);
unsigned census_depth(const census_history *history);

/* `back` = 0 is the latest. Past the history's depth, the census is empty. */
const census *census_at(const census_history *history, unsigned back);

/* What was left of a cohort in the young generation after that census's promotions. */
uint64_t census_stayed(const census *counted, unsigned age);

/* The youngest age at which the running total from age 0 exceeds `budget`; TN_AGES if everything fits. */
unsigned census_overflow_age(const census *counted, uint64_t budget);

/* M(age) = 1 - P(age) / P'(age - 1) between the two latest censuses; 0 at age 0, or if the cohort grew or was
 * empty. */
double census_mortality(const census_history *history, unsigned age);

/* Adds `counted->dark` to the cohorts, exactly to the byte: `known_new` of it to age 0, and the rest in
 * proportion to what stayed young of `previous`, one age up. */
void census_apportion(census *counted, const census *previous, uint64_t known_new);
