/* What the collector tells its log. docs/formats.md describes the records. */
#pragma once

#include "base/meta.h"
#include "base/options.h"
#include "census/census.h"

typedef enum cycle_kind {
    CYCLE_YOUNG,
    CYCLE_MIXED,  /* a young cycle that also evacuates old regions */
    CYCLE_OLD,    /* concurrent old marking, which spans young cycles and takes no census */
    CYCLE_GLOBAL, /* marks both generations at once */
    CYCLE_FULL    /* stops the world and compacts; takes no census */
} cycle_kind;

typedef enum phase {
    PHASE_PREPARE,
    PHASE_ROOTS,
    PHASE_MARK,
    PHASE_SWEEP,
    PHASE_SELECT,
    PHASE_EVACUATE,
    PHASE_UPDATE,
    PHASE_COMPACT,
    PHASE_COUNT
} phase;

enum { REPORTED_PAUSES = 4 };

typedef struct scope_totals {
    uint64_t clean, dirty, reclaimed, wasted;
} scope_totals;

/* Counts are those since the record before, so a column sums to the heap's statistic. */
typedef struct cycle_event {
    uint64_t id;
    cycle_kind kind;
    bool degenerated;
    const char *cause; /* "occupancy", "requested", "allocation failure", "idle" or "continuous" */
    uint64_t start_ns, duration_ns; /* since the heap was created */
    uint64_t phase_ns[PHASE_COUNT];
    uint64_t pause_ns[REPORTED_PAUSES];
    unsigned pause_count;
    uint64_t stall_ns, cpu_ns;

    const census_history *history; /* its latest census is this cycle's; NULL if the cycle took none */
    unsigned threshold;
    const char *reason;

    struct {
        uint64_t allocated, marked, copied, promoted, promoted_in_place, pretenured;
    } bytes;
    struct {
        uint64_t used_before, used, old_used, target, committed, metadata, pinned_regions, live;
    } heap;
    scope_totals scopes;
} cycle_event;

typedef enum site_change { SITE_PRETENURED, SITE_REVERTED, SITE_IMMORTAL, SITE_ESCAPES } site_change;

/* Any thread may write. Each record is one write(2), and no call allocates after the log is open. Every call
 * but the first accepts a NULL log and does nothing, except that a warning then goes to standard error. */
typedef struct event_log event_log;

/* `settings->log` is not empty, and the sizes and thread count in `settings` are final. */
event_log *event_log_open(meta_arena *arena, const options *settings, uint64_t region_size, tn_error *error);
void event_log_close(event_log *log, uint64_t time_ns); /* writes the last record */
void event_log_abandon(event_log *log);                 /* in a forked child: writes nothing, takes no lock */

void log_cycle(event_log *log, const cycle_event *cycle);
void log_late_thread(event_log *log, uint64_t time_ns, pid_t tid, const char *name, uint64_t late_ns);
void log_site(event_log *log, uint64_t time_ns, const char *site, const char *type, site_change change);
void log_out_of_memory(event_log *log, uint64_t time_ns, uint64_t bytes_wanted);
void log_warning(event_log *log, uint64_t time_ns, const char *message);
