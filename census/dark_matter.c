/* A census taken at evacuation misses the objects that stayed where they were. Their total is known from
 * marking, and the census before is the best guess at their ages. */
#include "census/census.h"

void census_apportion(census *counted, const census *previous, uint64_t known_new) {
    uint64_t unplaced = counted->dark > known_new ? counted->dark - known_new : 0;
    counted->bytes[0] += counted->dark - unplaced;

    unsigned __int128 weight_left = 0;
    for (unsigned age = 0; previous && age < TN_AGES; age++)
        weight_left += census_stayed(previous, age);

    /* Each share is of what is still unplaced, so the last cohort takes up all the rounding. */
    for (unsigned age = 0; weight_left; age++) {
        uint64_t weight = census_stayed(previous, age);
        uint64_t share = (uint64_t)((unsigned __int128)unplaced * weight / weight_left);
        counted->bytes[age < MAX_AGE ? age + 1 : MAX_AGE] += share;
        unplaced -= share;
        weight_left -= weight;
    }
    counted->bytes[0] += unplaced; /* non-zero only if nothing stayed young */
}
