#include "dice.h"

#include <stdio.h>
#include <stdlib.h>

unsigned test_seed(void) {
    static unsigned seed;
    if (!seed) {
        const char *given = getenv("TENURE_SEED");
        seed = given ? (unsigned)strtoul(given, NULL, 10) : 1;
        printf("TENURE_SEED=%u\n", seed);
    }
    return seed;
}

size_t roll(unsigned *dice, size_t sides) {
    return (size_t)rand_r(dice) % sides;
}
