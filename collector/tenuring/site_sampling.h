/* Follows sampled objects through their lives, to take the census of each site and type. */
#pragma once

#include "state/state.h"

/* Whether it is by its census that the site, which may be NULL, is pretenured or not. */
static inline bool site_sampling_judges(const tn_heap *c, const site *s) {
    return s && !s->advised && c->settings.pretenure == SWITCH_AUTO;
}

/* From the thread that has just allocated the sample, which stands for `weight` bytes. A witness stands for
 * none. */
void site_sampling_follow(tn_thread *t, site *s, uintptr_t object, size_t weight);

/* In a cycle's first pause. */
void site_sampling_note_snapshot(const cycle *y);

/* On the collector's thread, for each sample, after the marking of cycle `y`. True if the sample is done
 * with. */
bool site_sampling_settle(const cycle *y, weak_root *w, bool dead, unsigned collects);

/* Lets what was allocated before `cycle` count for less. */
void traffic_age(traffic *recent, uint64_t cycle);

/* After a marking. Scratch would take nearly every sample, so a site that has plenty gets fewer. */
void site_sampling_thin(site *s);
