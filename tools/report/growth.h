/* Whether a run's live data kept growing to its end. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { GROWTH_POINTS = 3, MOST_MEASURES = 512 };

/* Growth is judged against the bytes allocated, not against time: a leak follows the work that is done, and
 * neither an idle night nor a busy machine then bends its line. */
typedef struct live_measure {
    double allocated, time_ns, bytes;
} live_measure;

/* In order. When it is full, neighbours merge into the lower of the two. All zero is empty. */
typedef struct live_history {
    live_measure measures[MOST_MEASURES];
    size_t count;
    size_t halvings, in_last; /* each measure stands for 2^halvings; the last for `in_last` so far */
    size_t markings;          /* of the whole heap */
    double last_marking;      /* the bytes allocated by then */
} live_history;

typedef struct growth {
    bool is_sustained;                  /* if not, the rest means nothing */
    live_measure points[GROWTH_POINTS]; /* early, midway and late: from each on, there was never less */
    double rate;                        /* bytes kept for each one allocated, between the last two */
} growth;

void live_history_add(live_history *history, live_measure latest);

/* `allocated` is the whole run's. */
growth growth_of(const live_history *history, double allocated);
