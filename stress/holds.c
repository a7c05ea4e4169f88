#include "stress/holds.h"

#include "stress/settings.h"
#include "stress/tally.h"

enum { LONGEST_HOLD = 12, LONGEST_OLD_HOLD = 150, FIRST_WAIT = 150, NOWHERE = CHECKPOINT_COUNT }; /* steps */

/* AT_COMPACT comes last, and is left out: no mutator runs there. */
static const char *const names[AT_COMPACT] = {
    [AT_MARK_START] = "mark_start",
    [AT_MARK] = "mark",
    [AT_MARK_END] = "mark_end",
    [AT_SELECT] = "select",
    [AT_EVACUATE_START] = "evacuate_start",
    [AT_SNAPSHOT] = "snapshot",
    [AT_HOLD] = "hold",
    [AT_EVACUATE] = "evacuate",
    [AT_UPDATE] = "update",
    [AT_RELEASE] = "release",
    [AT_OLD_MARK] = "old_mark",
};

static counter *holds, *advised[2][AT_COMPACT];

/* Mutators read this, relaxed, and not fault_is_held, which would order them after the collector. */
static atomic_uint held_at = NOWHERE;

static unsigned armed_at = NOWHERE, turn;
static size_t steps_left;

/* Each miss in a row lengthens the wait, so that a checkpoint behind a slow phase is reached on any machine.
 */
static size_t misses[AT_COMPACT];

void holds_declare(void) {
    holds = tally_declare("fault", trouble_name(TROUBLE_HOLD));
    for (checkpoint where = 0; where < AT_COMPACT; where++)
        advised[false][where] = tally_declare("pretenured_at", names[where]);
    for (checkpoint where = 0; where < AT_COMPACT; where++)
        advised[true][where] = tally_declare("immortal_at", names[where]);
}

bool holding_now(void) {
    return atomic_load_explicit(&held_at, memory_order_relaxed) != NOWHERE;
}

void holds_note_advised(bool immortal) {
    unsigned where = atomic_load_explicit(&held_at, memory_order_relaxed);
    if (where != NOWHERE)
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
        armed_at = turn++ % AT_COMPACT;
        steps_left = FIRST_WAIT * ++misses[armed_at];
        fault_hold((checkpoint)armed_at);
        if (armed_at == AT_OLD_MARK)
            fault_start_old_marking();
    } else if (!holding_now() && fault_is_held((checkpoint)armed_at)) {
        atomic_store_explicit(&held_at, armed_at, memory_order_relaxed);
        steps_left = between(d, 1, armed_at == AT_OLD_MARK ? LONGEST_OLD_HOLD : LONGEST_HOLD);
        misses[armed_at] = 0;
        tally_add(holds, 1);
    } else if (--steps_left == 0) {
        holds_finish();
    }
}
