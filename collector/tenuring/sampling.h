/* Follows sampled objects for pretenure=on, or to write a profile; and applies advice. */
#pragma once

#include "state/state.h"

static inline bool sampling_is_on(const tn_heap *c) {
    return c->settings.pretenure == SWITCH_ON || c->settings.profile[0];
}

/* From the thread that has just allocated the object. */
void sampling_take(tn_thread *t, site *s, uintptr_t object, size_t weight);

/* For each sample, after a marking whose snapshot was at `clock`. True if the sample is done with. */
bool sampling_settle(tn_heap *c, weak_root *w, bool dead, unsigned collects, uint64_t clock);
void sampling_conclude(tn_heap *c); /* then decides on the sites whose samples were settled */

void sampling_place(tn_heap *c, site *s, bool old); /* a change of birthplace that was learnt */

void sampling_apply_advice(tn_heap *c, tn_type *type);

/* Warns once, when the program has run for a while or at the end, of advice that nothing has matched. */
void sampling_check_advice(tn_heap *c, bool at_end);
