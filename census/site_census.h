/* The census of one allocation site or type, taken from samples that were drawn in proportion to bytes.
 *
 * A young sample is seen by every marking. An old one is seen only when the old generation is next marked, so
 * its death cannot be dated. Both say how likely it is to be alive at the age at which it was seen, and that
 * is all that is kept. */
#pragma once

#include <tenure.h>

typedef struct sightings {
    float seen, alive;
} sightings;

typedef struct site_census {
    /* Age 0 is out of all that was allocated. The others are out of what was alive at age 0, so they do not
     * change with the site's share of scratch. */
    sightings ages[TN_AGES];

    /* Born young, though the site is pretenured. Dead old objects can keep these alive, so only their deaths
     * are believed; but those show at the next cycle. */
    sightings holdouts;

    /* Of age 0, and born in the first quarter of the time since the census before. Until age 1 has samples,
     * these show whether the site is still dying. */
    sightings eldest;

    sightings scattered; /* of the survivors of age 0, those among so much garbage that they will be copied */
    float record;        /* the share alive at age 0, over the latest several markings */
    bool has_record;
    bool record_is_stale; /* a marking that says nothing of age 0 adds nothing to it */
} site_census;

enum { UNSEEN = -1 };

/* A sample that was last seen alive at `known_age`, or was UNSEEN, is found alive or dead at a later `age`.
 */
void site_census_count(site_census *census, int known_age, unsigned age, bool alive);
void site_census_count_holdout(site_census *census, bool alive);

/* More about a young sample that is counted at age 0. It was born `when`, from 0 at the census before to 1 at
 * this one. */
void site_census_note_newborn(site_census *census, double when, bool alive, bool scattered);

/* After each marking that counted something, before the curve is read. The latest samples come to count most.
 */
void site_census_close(site_census *census);

typedef struct survival_curve {
    double alive[TN_AGES]; /* the share of the bytes allocated */
    unsigned known;        /* how many ages rest on samples. After them, it falls as it did last */
    double scattered;      /* the share of alive[0] that must be copied */
    double record;         /* alive[0], over several markings */
} survival_curve;

survival_curve site_census_curve(const site_census *census);
