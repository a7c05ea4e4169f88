/* policy=sites at work: puts each site's census to the policy, and acts on its answers.
 *
 * A header knows only its type and bucket, so sites that share both share a threshold: that of the one with
 * the most survivors. A bucket with no site that can be judged has its type's threshold, or else the heap's.
 */
#pragma once

#include "state/state.h"

static inline bool site_tenuring_is_on(const tn_heap *c) {
    return load_relaxed(&c->site_tenuring.on);
}

/* The rest is for the collector's thread. This one comes before a cycle's first pause and when the heap is
 * made.
 */
void site_tenuring_prepare(tn_heap *c);

/* After the heap's own threshold is chosen: decides for what was sampled. */
void site_tenuring_decide(cycle *y);

/* The ages at which a region is taken to be due as a whole: those at which most surviving bytes are. */
age_set site_tenuring_usual(const tn_heap *c);
