/* What becomes of each region that survived marking: evacuated, promoted where it is, or left. */
#pragma once

#include "base/options.h"
#include "evacuation/evacuation.h"

typedef struct selection {
    const options *settings;
    age_set promoted;
    uint64_t cycle;
    size_t room;       /* for copies */
    size_t least_gain; /* a set that frees less is not worth a pause and an update, unless something is due */
    size_t witness_room; /* bytes that may be kept young past the threshold as evidence */
    bool takes_old;

    /* Results. */
    size_t demand;  /* young bytes that were worth copying, whether or not there was room */
    size_t to_copy; /* the live bytes of the set */
    uint64_t promoted_in_place[TN_AGES];
} selection;

/* Promotes the dense regions that are due, and fills the collection set. */
void select_regions(evacuation *e, selection *s);

/* After old marking: lists the old regions with at least this share of garbage. Returns all their garbage. */
size_t select_old_candidates(evacuation *e, double least_garbage);
void forget_old_candidates(evacuation *e);
size_t old_candidates_live(const evacuation *e);

/* Adds a swept young region's marked bytes to their cohorts. */
void region_add_cohorts(const heap *h, const region *r, uint64_t cohorts[TN_AGES]);

/* If pins trap much of what memory is left, offers the holes of the pinned regions, which makes the young
 * ones among them old. Returns the bytes so promoted. */
size_t reuse_pinned_regions(heap *h, uint64_t cycle);
