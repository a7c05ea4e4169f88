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
    REQUESTED_CPU, /* the part of it in cycles that the program asked for */
    PROCESS_CPU,   /* 0 in a log that does not give it */
    STALLED,
    LONGEST_IDLE_CYCLE, /* time off any core, in a cycle that no thread held up: a gauge of the machine's load
                         */
    PAUSE_MEDIAN,
    PAUSE_P99,
    PAUSE_MAX,
    ALLOCATED,
    MARKED,
    MARKED_YOUNG,
    COPIED,
    PROMOTED,
    PROMOTED_IN_PLACE,
    PRETENURED,
    PEAK_LIVE, /* 0 in a log that does not give it */
    PEAK_USED,
    PEAK_COMMITTED,
    HEAP_TARGETS,       /* summed over the cycles */
    PINNED_AT_FALLBACK, /* the most in pinned regions after a forced full cycle */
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
    OPTION_CHANGES,
    FIGURE_COUNT
} figure;

typedef struct run {
    const char *path;
    log_reader *reader; /* stays open for the header's sake */
    const log_header *header;
    bool ended;      /* the heap was destroyed, or went on in another file */
    uint64_t number; /* among the log's runs, from 1 */
    bool is_last;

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

/* The run of that number in the log, or with 0 the last. */
run *run_load(const char *path, uint64_t number, tn_error *error);
void run_free(run *loaded); /* accepts NULL */

const char *run_option(const run *loaded, const char *name);
double run_option_number(const run *loaded, const char *name);

/* A rotated log does not give max_heap. A heap that is short of room has committed all of it. */
double run_max_heap(const run *loaded);

/* The share of bytes that died between age - 1 and `age`; NaN if too few were followed to tell. */
double run_mortality(const run *loaded, unsigned age);
