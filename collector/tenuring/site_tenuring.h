/* policy=sites at work: puts each site's census to the policy, and acts on its answers.
 *
 * A header knows only its type and bucket, so sites that share both share a threshold: that of the one with
 * the most survivors. A bucket with no site that can be judged has its type's threshold, or else the heap's.
 */
#pragma once

#include "collector/tenuring/sampling.h"
#include "collector/tenuring/site_sampling.h"

/* The collector's thread writes it. */
typedef struct site_tenuring {
    const options *settings;
    const heap *heap;
    const journal *journal;
    demography *demography;
    sampling *sampling;
    site_sampling *sampler;

    _Atomic bool on; /* threads read it, relaxed */
    age_set usual;
} site_tenuring;

void site_tenuring_init(site_tenuring *sites, const options *settings, const heap *heap,
                        const journal *journal, demography *demography, sampling *sampling,
                        site_sampling *sampler);

static inline bool site_tenuring_is_on(const site_tenuring *sites) {
    return load_relaxed(&sites->on);
}

/* The rest is for the collector's thread. This one comes before a cycle's snapshot. */
void site_tenuring_prepare(site_tenuring *sites);

/* After the heap's own threshold is chosen: decides for what was sampled. Returns whether most of the young
 * survivors still go by the heap's threshold. */
bool site_tenuring_decide(site_tenuring *sites, uint64_t cycle);

/* The ages at which a region is taken to be due as a whole: those at which most surviving bytes are. */
age_set site_tenuring_usual(const site_tenuring *sites);
