#include "census/census.h"

census *census_record(census_history *history, const census *latest) {
    census *slot = &history->ring[history->taken++ % CENSUS_HISTORY];
    *slot = *latest;
    return slot;
}

unsigned census_depth(const census_history *history) {
    return history->taken < CENSUS_HISTORY ? (unsigned)history->taken : CENSUS_HISTORY;
}

const census *census_at(const census_history *history, unsigned back) {
    static const census empty;
    return back < census_depth(history) ? &history->ring[(history->taken - 1 - back) % CENSUS_HISTORY]
                                        : &empty;
}

uint64_t census_stayed(const census *counted, unsigned age) {
    return counted->bytes[age] > counted->promoted[age] ? counted->bytes[age] - counted->promoted[age] : 0;
}

unsigned census_overflow_age(const census *counted, uint64_t budget) {
    unsigned age = 0;
    for (; age < TN_AGES && counted->bytes[age] <= budget; age++)
        budget -= counted->bytes[age];
    return age;
}

double census_mortality(const census_history *history, unsigned age) {
    if (age == 0)
        return 0;
    uint64_t before = census_at(history, 1)->bytes[age - 1];
    uint64_t after = census_at(history, 0)->bytes[age];
    return after < before ? (double)(before - after) / (double)before : 0;
}
