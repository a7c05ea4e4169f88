/* Garbage and backlogs make the heap rise and fall. Only data that stays lifts its floor: the least that is
 * alive from some moment to the end. Loading lifts the floor too, but then stops; a leak goes on. */
#include "tools/report/growth.h"

#include <math.h>

/* Shares of the run up to the last marking of the whole heap. They are far apart, because a growing heap is
 * marked ever more rarely. */
static const double MOMENTS[GROWTH_POINTS] = {0.2, 0.45, 0.85};

static const double LEAST_RISE = 1.2, LEAST_RISE_BYTES = 4 << 20;
static const double MOST_CHANGE_OF_RATE = 3; /* past it, the rise is a step or a curve that flattens */

static live_measure lower(live_measure a, live_measure b) {
    return b.bytes < a.bytes ? b : a;
}

void live_history_add(live_history *history, live_measure latest) {
    live_measure *measures = history->measures;
    if (history->count && history->in_last < (size_t)1 << history->halvings) {
        measures[history->count - 1] = lower(measures[history->count - 1], latest);
        history->in_last++;
        return;
    }
    if (history->count == MOST_MEASURES) {
        history->count /= 2;
        history->halvings++;
        for (size_t i = 0; i < history->count; i++)
            measures[i] = lower(measures[2 * i], measures[2 * i + 1]);
    }
    measures[history->count++] = latest;
    history->in_last = 1;
}

static live_measure floor_from(const live_history *history, double allocated) {
    live_measure least = history->measures[history->count - 1];
    for (size_t i = history->count; i-- > 0 && history->measures[i].allocated >= allocated;)
        least = lower(history->measures[i], least);
    return least;
}

static double rate_between(live_measure from, live_measure to) {
    return to.allocated > from.allocated ? (to.bytes - from.bytes) / (to.allocated - from.allocated) : 0;
}

growth growth_of(const live_history *history, double allocated) {
    growth found = {0};
    if (!history->count || history->markings < GROWTH_POINTS || history->last_marking < allocated / 2)
        return found;
    for (unsigned i = 0; i < GROWTH_POINTS; i++)
        found.points[i] = floor_from(history, MOMENTS[i] * history->last_marking);
    live_measure first = found.points[0], middle = found.points[1], last = found.points[2];
    double early = rate_between(first, middle), late = found.rate = rate_between(middle, last);
    found.is_sustained = last.bytes >= fmax(LEAST_RISE * first.bytes, first.bytes + LEAST_RISE_BYTES) &&
                         late > 0 && fmax(early, late) <= MOST_CHANGE_OF_RATE * fmin(early, late);
    return found;
}
