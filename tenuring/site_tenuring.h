/* policy=sites at work: follows sampled objects to take each site's census, and acts on the policy's answers.
 *
 * A header knows only its type and route, so sites that share both share a threshold: that of the one with
 * the most survivors. A route with no site that can be judged has its type's threshold, or else the heap's.
 */
#pragma once

#include "state/state.h"

static inline bool site_tenuring_is_on(const tn_heap *c) {
    return load_relaxed(&c->site_tenuring.on);
}

/* Of a site that is pretenured, or NULL. */
static inline bool site_tenuring_takes_witnesses(const tn_heap *c, const site *s) {
    return s && !s->advised && c->settings.pretenure == SWITCH_AUTO;
}

/* From the thread that has just allocated the sample, which stands for `weight` bytes. A witness stands for
 * none. */
void site_tenuring_follow(tn_thread *t, site *s, uintptr_t object, size_t weight);

/* The rest is for the collector's thread. This one, before a cycle's first pause and when the heap is made.
 */
void site_tenuring_prepare(tn_heap *c);

/* For each sample, after the marking of cycle `y`. True if the sample is done with. */
bool site_tenuring_settle(const cycle *y, watch *w, bool dead, unsigned decides);

/* After the heap's own threshold is chosen: decides for what was sampled. */
void site_tenuring_decide(cycle *y);

/* The ages at which a region is taken to be due as a whole: those at which most surviving bytes are. */
age_set site_tenuring_usual(const tn_heap *c);
