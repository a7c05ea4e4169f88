/* Seeded choices. */
#pragma once

#include <stddef.h>

/* TENURE_SEED, or 1. It is printed when it is first asked for. */
unsigned test_seed(void);

size_t roll(unsigned *dice, size_t sides);
