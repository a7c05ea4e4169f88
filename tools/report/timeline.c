#include "tools/report/timeline.h"

#include <math.h>

static void absorb(slice *into, const slice *other) {
    for (unsigned i = 0; i < SUM_COUNT; i++)
        into->sum[i] += other->sum[i];
    for (unsigned i = 0; i < PEAK_COUNT; i++)
        into->peak[i] = fmax(into->peak[i], other->peak[i]);
}

slice timeline_merge(const timeline *line, unsigned first, unsigned end) {
    slice merged = {0};
    for (unsigned i = first; i < end && i < SLICES; i++)
        absorb(&merged, &line->slices[i]);
    return merged;
}

void timeline_add(timeline *line, uint64_t time_ns, const slice *event) {
    for (; time_ns >> line->shift >= SLICES; line->shift++)
        for (unsigned i = 0; i < SLICES; i++)
            line->slices[i] = timeline_merge(line, 2 * i, 2 * i + 2);
    absorb(&line->slices[time_ns >> line->shift], event);
}

double timeline_slice_ns(const timeline *line) {
    return ldexp(1, (int)line->shift);
}
