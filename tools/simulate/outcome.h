/* What one simulated run cost. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { COLLECTIONS_MAX = 10000000 };

/* All in bytes but the first. A pause is measured by the bytes that it copies. */
typedef struct outcome {
    uint64_t collections;
    uint64_t copied, promoted;
    uint64_t tenured_garbage; /* promoted or pretenured, and then dead within the trace */
    uint64_t pause_p90, pause_max;
} outcome;

/* Fills in what follows from the pauses, which it sorts. */
void outcome_add_pauses(outcome *result, uint64_t *pauses, size_t count);
