/* All that the page says about one log, gathered in one pass. */
#pragma once

#include "formats/reader/log_reader.h"
#include "tools/report/growth.h"
#include "tools/report/survival.h"
#include "tools/report/tally.h"
#include "tools/report/timeline.h"

/* Quantities are bytes, nanoseconds or counts, held as doubles so that no log can overflow them. */
typedef enum figure {
    DURATION,
    CYCLES,
    CYCLES_OF_KIND, /* one for each cycle_kind */
    DEGENERATED = CYCLES_OF_KIND + CYCLE_KINDS,
    FORCED_FULL, /* full collections that the program did not ask for */
    COLLECTOR_CPU,
    STALLED,
    LONGEST_IDLE_CYCLE, /* time off any core, in a cycle that no thread held up: a gauge of the machine's load
                         */
    PAUSE_MEDIAN,
    PAUSE_P99,
    PAUSE_MAX,
    ALLOCATED,
    MARKED,
    COPIED,
    PROMOTED,
    PROMOTED_IN_PLACE,
    PRETENURED,
    PEAK_LIVE, /* 0 in a log that does not give it */
    PEAK_USED,
    PEAK_COMMITTED,
    PEAK_PINNED,
    MUCH_PINNED_CYCLES, /* that ended with a quarter of max_heap pinned */
    PEAK_OLD_USED,
    LAST_OLD_USED,
    USED_AFTER_FALLBACK, /* the most that a degenerated or forced full cycle left in use */
    SCOPES_CLEAN,
    SCOPES_DIRTY,
    SCOPE_RECLAIMED,
    SCOPE_WASTED,
    FAILED_ALLOCATIONS,
    LARGEST_FAILED_ALLOCATION,
    LOST_RECORDS,
    FIGURE_COUNT
} figure;

typedef struct run {
    const char *path;
    log_reader *reader; /* stays open for the header's sake */
    const log_header *header;
    bool ended; /* the heap was destroyed */

    double figures[FIGURE_COUNT];
    double phase_ns[PHASE_COUNT];
    timeline line;
    live_history live;

    /* Over all pairs of successive censuses: the bytes that stayed young and were due to reach each age, and
     * those of them that did. */
    double at_risk[TN_AGES], survived[TN_AGES];

    survival_table survival;

    tally sites;        /* by place and type; a row's kinds are site_changes */
    tally late_threads; /* by name and id; `worst` and `sum` are of the delays */
    tally reasons;      /* for the threshold, at each census */
    tally warnings;
} run;

run *run_load(const char *path, tn_error *error);
void run_free(run *loaded); /* accepts NULL */

const char *run_option(const run *loaded, const char *name);
double run_option_number(const run *loaded, const char *name);

/* The share of bytes that died between age - 1 and `age`; NaN if too few were followed to tell. */
double run_mortality(const run *loaded, unsigned age);
