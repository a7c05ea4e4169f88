#include "census/site_census.h"

#include <math.h>

/* All in samples. */
static const float ENOUGH_AT_BIRTH = 24, ENOUGH_LATER = 6, ENOUGH_HOLDOUTS = 8, MEMORY = 64,
                   HOLDOUT_MEMORY = 16;

/* A burst can fill one marking's samples with survivors, so a site's record is kept by markings. */
static const float RECORD_DECAY = 0.75F;

static const double ELDEST_SHARE = 0.25;

static double share_alive(sightings s, double otherwise) {
    return s.seen > 0 ? (double)s.alive / s.seen : otherwise;
}

static void add(sightings *s, double alive) {
    s->seen++;
    s->alive += (float)alive;
}

void site_census_count(site_census *census, int known_age, unsigned age, bool alive) {
    double weight = 1;
    if (known_age > 0)
        weight = share_alive(census->ages[known_age], 1);
    else if (known_age == UNSEEN && age > 0)
        weight = 1 / fmax(share_alive(census->ages[0], 1), 0.25);
    add(&census->ages[age], alive ? weight : 0);
    census->record_is_stale |= age == 0;
}

void site_census_count_holdout(site_census *census, bool alive) {
    add(&census->holdouts, alive);
}

void site_census_note_newborn(site_census *census, double when, bool alive, bool scattered) {
    if (when < ELDEST_SHARE)
        add(&census->eldest, alive);
    if (alive)
        add(&census->scattered, scattered);
}

static void fade(sightings *s, float memory) {
    if (s->seen > memory)
        *s = (sightings){.seen = memory, .alive = s->alive * memory / s->seen};
}

static void update_record(site_census *census) {
    float latest = (float)share_alive(census->ages[0], 1);
    census->record = census->has_record ? latest + RECORD_DECAY * (census->record - latest) : latest;
    census->has_record = census->ages[0].seen >= ENOUGH_AT_BIRTH;
    census->record_is_stale = false;
}

void site_census_close(site_census *census) {
    for (unsigned age = 0; age < TN_AGES; age++)
        fade(&census->ages[age], MEMORY);
    fade(&census->holdouts, HOLDOUT_MEMORY);
    fade(&census->eldest, MEMORY * (float)ELDEST_SHARE);
    fade(&census->scattered, MEMORY);
    sightings *newborn = &census->ages[0];
    double held_out = share_alive(census->holdouts, 1);
    if (census->holdouts.seen >= ENOUGH_HOLDOUTS && held_out < 0.75 * share_alive(*newborn, 0)) {
        newborn->alive = (float)held_out * newborn->seen;
        census->holdouts = (sightings){0};
        census->record_is_stale = true;
    }
    if (census->record_is_stale)
        update_record(census);
}

/* From age 0 to age 1, before any sample has shown it. */
static double expected_rate(const site_census *census, double first) {
    if (census->eldest.seen >= ENOUGH_LATER && first > 0)
        return fmin(1, share_alive(census->eldest, 1) / first);
    return sqrt(first); /* scratch dies only once */
}

survival_curve site_census_curve(const site_census *census) {
    double first = share_alive(census->ages[0], 1), rate = expected_rate(census, first);
    survival_curve curve = {.alive = {first},
                            .known = census->ages[0].seen >= ENOUGH_AT_BIRTH,
                            .scattered = share_alive(census->scattered, 1),
                            .record = census->record};
    for (unsigned age = 1; age < TN_AGES; age++) {
        double before = curve.alive[age - 1];
        if (curve.known == age && census->ages[age].seen >= ENOUGH_LATER) {
            curve.known++;
            rate = before > 0 ? fmin(1, first * share_alive(census->ages[age], 1) / before) : 0;
        }
        curve.alive[age] = before * rate;
    }
    return curve;
}
