/* The records and words of the log, shared by its writer and its reader. A released word never changes. */
#pragma once

#include "census/census.h"
#include "census/site_census.h"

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
    const char *cause;              /* such as "occupancy", "requested" or "allocation failure" */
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

/* What policy=sites knows of a site, and has decided for it. */
typedef struct survival_event {
    const char *site, *type;
    double share; /* of the bytes allocated lately */
    survival_curve curve;
    unsigned threshold;
    bool born_old;
    const char *reason;
    const char *stack;   /* the commonest, innermost first, with " < " between its frames */
    const char *context; /* the part of it that tells this population from the others of its line */
    uint64_t saved_ns;   /* by its own decisions so far, against the heap's threshold */
} survival_event;

typedef enum site_change { SITE_PRETENURED, SITE_REVERTED, SITE_IMMORTAL, SITE_ESCAPES } site_change;

#define LOG_FORMAT "tenure-log"

enum { LOG_VERSION = 1, CYCLE_KINDS = CYCLE_FULL + 1, SITE_CHANGES = SITE_ESCAPES + 1 };

extern const char *const cycle_kind_names[CYCLE_KINDS];
extern const char *const phase_names[PHASE_COUNT];
extern const char *const site_change_names[SITE_CHANGES];

/* A count in a cycle record: `group`.`name` in the log, and at `offset` in a cycle_event. */
typedef struct cycle_count {
    const char *group, *name;
    size_t offset;
} cycle_count;

extern const cycle_count cycle_counts[]; /* each group together; ends with a NULL group */
