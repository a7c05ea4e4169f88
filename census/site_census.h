/* The census of one population, taken from samples that were drawn in proportion to bytes.
 *
 * A young sample is seen by every marking. An old one is seen only when the old generation is next marked, so
 * its death cannot be dated. Both say how likely it is to be alive at the age at which it was seen, and that
 * is all that is kept. */
#pragma once

#include <tenure.h>

typedef struct sightings {
    float seen, alive;
} sightings;

/* All zero is an empty census. */
typedef struct site_census {
    /* Age 0 is out of all that was allocated. The others are out of what was alive at age 0, so they do not
     * change with the site's share of scratch. */
    sightings ages[TN_AGES];
    sightings fresh[TN_AGES]; /* the same, since the census was last closed */

    /* Of age 0, and born in the first quarter of the time since the census before. Until age 1 has samples,
     * these show whether the site is still dying. */
    sightings eldest;

    sightings scattered; /* of the survivors of age 0, those among so much garbage that they will be copied */
    sightings rescattered; /* of the young survivors of later ages, those that were then copied */
    sightings compacted;   /* the samples that became old, and the times that they were then moved */
    float record;          /* the share alive at age 0, over the latest several markings */
    bool has_record, fresh_has_old;
} site_census;

enum { UNSEEN = -1 };

/* What one marking found of one sample. */
typedef struct sighting {
    int known_age; /* at which it was last seen alive, or UNSEEN */
    unsigned age;  /* later than that; it may pass the greatest age that is counted */
    bool alive;
    bool young, scattered;
    bool eldest;
    bool newly_old;
    bool moved, was_scattered; /* since it was last seen, and at that time */
} sighting;

void site_census_count(site_census *census, const sighting *seen);

/* Lets what was counted so many cycles ago count for less, though never for too little to go by. */
void site_census_fade(site_census *census, uint64_t cycles);

/* After each marking that counted something, before the curve is read. Returns whether so many more of the
 * old were dead than chance explains that their samples have replaced the earlier ones. */
bool site_census_close(site_census *census);

typedef struct survival_curve {
    double alive[TN_AGES]; /* the share of the bytes allocated */
    unsigned known;        /* how many ages rest on samples. After them, it falls as it did last */
    double scattered;      /* the share of alive[0] that must be copied */
    double rescattered;    /* the same for each later age */
    double compacted; /* how often a byte is copied as it becomes old and afterwards, though not scattered */
    double record;    /* alive[0], over several markings */
} survival_curve;

survival_curve site_census_curve(const site_census *census);

/* The curve of a part of a population. Unless chance cannot explain how its survival differs from the
 * whole's, it has the whole's, which rests on more samples. */
survival_curve site_census_curve_within(const site_census *part, const site_census *whole);
