/* A trace as the player takes it: in batches of rows, with a root slot for each row that outlives its batch.
 */
#pragma once

#include "tools/trace/trace.h"

enum { BATCH_ROWS = 8 };

#define NO_ROW UINT32_MAX
#define NO_SLOT UINT32_MAX

typedef struct schedule {
    size_t batches;
    size_t slots;          /* the most rows that are held at once */
    uint32_t *slot;        /* for each row; NO_SLOT if it dies before the next batch */
    uint32_t *first_dying; /* for each batch, and for the end: a row that dies just before it, or NO_ROW */
    uint32_t *next_dying;  /* for each row: the next that dies then, or NO_ROW */
} schedule;

schedule schedule_of(const trace *recorded);
void schedule_free(schedule *made);
