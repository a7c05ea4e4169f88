/* The words of the log, shared by its writer and its reader. A released word never changes. */
#pragma once

#include "collector/events.h"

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
