#include "tools/simulate/outcome.h"

#include "base/system.h"

#include <stdlib.h>

void outcome_add_pauses(outcome *result, uint64_t *pauses, size_t count) {
    result->collections = count;
    if (!count)
        return;
    qsort(pauses, count, sizeof *pauses, ascending);
    for (size_t i = 0; i < count; i++)
        result->copied += pauses[i];
    result->pause_p90 = pauses[(9 * count + 9) / 10 - 1]; /* by nearest rank */
    result->pause_max = pauses[count - 1];
}
