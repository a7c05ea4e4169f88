/* What becomes of each region that survived marking: evacuated, promoted where it is, or left. */
#pragma once

#include "base/options/options.h"
#include "evacuation/evacuation.h"

/* An object that is not copied costs little to keep young, and takes its region's free space along when it is
 * promoted. So it waits at least until this age, whatever the threshold. */
enum { LEAST_AGE_IN_PLACE = 4 };

typedef struct selection {
    const options *settings;
    age_set promoted;
    size_t room;       /* free bytes for copies */
    size_t run_room;   /* and free runs, for those that are promoted */
    bool fills_runs;   /* even with what could be promoted where it is, so that the old generation need not
                           grow */
    size_t least_gain; /* a set that frees less is not worth an update, unless something is due */
    size_t least_due;  /* and more than this is */
    bool takes_old;

    /* Results. */
    size_t demand;  /* free bytes that copying every young region worth it would take */
    size_t to_copy; /* those that the set will take */
    uint64_t promoted_in_place[TN_AGES];
} selection;

/* Promotes the dense regions that are due, and lists the regions to evacuate. */
void select_regions(evacuation *e, selection *s);

/* After old marking. The sparsest old regions are listed for evacuation, if they have this share of garbage,
 * until only `runs_wanted` bytes of it are left; but none if that would gain less than `least_gain`. The
 * others offer their free runs. So does any in which something must stay: a candidate's runs serve nobody
 * while it waits, and evacuation would not free it. */
void select_old_candidates(evacuation *e, double least_garbage, size_t runs_wanted, size_t least_gain);
void forget_old_candidates(evacuation *e);
size_t old_candidates_live(const evacuation *e);
size_t old_candidates_garbage(const evacuation *e);

/* Whether a young region with this much alive is not worth copying. */
bool region_is_dense(const heap *h, const region *r, size_t live, const options *settings);

/* Adds a swept young region's marked bytes to their cohorts. */
void region_add_cohorts(const heap *h, const region *r, uint64_t cohorts[TN_AGES]);

/* Offers the free runs of a swept old region, if they are worth it. */
void offer_old_region(heap *h, region *r);
