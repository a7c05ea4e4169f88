#include "stress/holds.h"

#include "stress/settings.h"
#include "stress/tally.h"

enum {
    LONGEST_HOLD = 12,
    LONGEST_OLD_HOLD = 150,
    LONGEST_WAIT = 150,
    NOWHERE = CHECKPOINT_COUNT
}; /* steps */

static const char *const names[CHECKPOINT_COUNT] = {
    [AT_MARK_START] = "mark_start",
    [AT_MARK] = "mark",
    [AT_MARK_END] = "mark_end",
    [AT_SELECT] = "select",
    [AT_EVACUATE_START] = "evacuate_start",
    [AT_EVACUATE] = "evacuate",
    [AT_UPDATE] = "update",
    [AT_RELEASE] = "release",
    [AT_OLD_MARK] = "old_mark",
    [AT_COMPACT] = "compact",
};

static counter *holds, *advised[2][CHECKPOINT_COUNT];

/* Mutators read this, relaxed, and not fault_is_held, which would order them after the collector. */
static atomic_uint held_at = NOWHERE;

static unsigned armed_at = NOWHERE;
static size_t steps_left;

void holds_declare(void) {
    holds = tally_declare("fault", trouble_name(TROUBLE_HOLD));
    for (checkpoint where = 0; where < AT_COMPACT; where++) /* no mutator runs during compaction */
        advised[false][where] = tally_declare("pretenured_at", names[where]);
    for (checkpoint where = 0; where < AT_COMPACT; where++)
        advised[true][where] = tally_declare("immortal_at", names[where]);
}

void holds_note_advised(bool immortal) {
    unsigned where = atomic_load_explicit(&held_at, memory_order_relaxed);
    if (where < AT_COMPACT)
        tally_add(advised[immortal][where], 1);
}

void holds_finish(void) {
    atomic_store_explicit(&held_at, NOWHERE, memory_order_relaxed);
    if (armed_at != NOWHERE)
        fault_release((checkpoint)armed_at);
    armed_at = NOWHERE;
}

void holds_step(dice *d) {
    if (armed_at == NOWHERE) {
        if (!settings.trouble[TROUBLE_HOLD] || !one_in(d, settings.trouble[TROUBLE_HOLD]))
            return;
        armed_at = (unsigned)below(d, CHECKPOINT_COUNT);
        steps_left = LONGEST_WAIT;
        fault_hold((checkpoint)armed_at);
        if (armed_at == AT_OLD_MARK)
            fault_start_old_marking();
    } else if (atomic_load_explicit(&held_at, memory_order_relaxed) == NOWHERE &&
               fault_is_held((checkpoint)armed_at)) {
        atomic_store_explicit(&held_at, armed_at, memory_order_relaxed);
        steps_left = between(d, 1, armed_at == AT_OLD_MARK ? LONGEST_OLD_HOLD : LONGEST_HOLD);
        tally_add(holds, 1);
    } else if (--steps_left == 0) {
        holds_finish();
    }
}
