/* Follows sampled objects through their lives, to take the census of each site and type. */
#pragma once

#include "base/options/options.h"
#include "collector/pacing/cycle_plan.h"
#include "marking/weak_roots.h"
#include "threads/thread.h"

/* The collector's thread writes it, and alone reads the plain fields. */
typedef struct site_sampling {
    const options *settings;
    const heap *heap;
    weak_root_table *weak_roots;

    _Atomic uint64_t snapshot; /* the latest cycle's number; the collector writes it after the snapshot */
    _Atomic uint64_t clock;    /* the bytes allocated by then; likewise */
    uint64_t interval;         /* and since the snapshot before */
    site *listed;              /* those with new samples */
    traffic allocated, survivors;
} site_sampling;

void site_sampling_init(site_sampling *sampler, const options *settings, const heap *heap,
                        weak_root_table *weak_roots);

/* Whether it is by its census that the site, which may be NULL, is pretenured or not. */
static inline bool site_sampling_judges(const site_sampling *sampler, const site *s) {
    return s && !s->advised && sampler->settings->pretenure == SWITCH_AUTO;
}

/* From the thread that has just allocated the sample, which stands for `weight` bytes. A holdout, which is
 * born young though its site is pretenured, stands for none. */
void site_sampling_follow(site_sampling *sampler, tn_thread *t, site *s, uintptr_t object, size_t weight);

/* Just after a cycle's snapshot, while threads run. */
void site_sampling_note_snapshot(site_sampling *sampler, const mark_start *start);

/* On the collector's thread, for each sample, after the marking whose number is `cycle`. True if the sample
 * is done with. */
bool site_sampling_settle(site_sampling *sampler, const cycle_plan *plan, uint64_t cycle, weak_root *w,
                          bool dead);

/* Lets what was allocated before `cycle` count for less. */
void traffic_age(traffic *recent, uint64_t cycle);

void site_sampling_age_survivors(site_sampling *sampler, uint64_t cycle);

/* Takes a site off the list of those with new samples, or returns NULL. */
site *site_sampling_take_listed(site_sampling *sampler);

/* After a marking. Scratch would take nearly every sample, so a site that has plenty gets fewer. */
void site_sampling_thin(site *s);
