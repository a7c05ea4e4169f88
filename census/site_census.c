#include "census/site_census.h"

#include <math.h>

/* All in samples. */
static const float ENOUGH_AT_BIRTH = 24, ENOUGH_LATER = 6, ENOUGH_WITNESSES = 8, MEMORY = 64,
                   WITNESS_MEMORY = 16;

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
}

void site_census_count_witness(site_census *census, bool alive) {
    add(&census->witnesses, alive);
}

static void fade(sightings *s, float memory) {
    if (s->seen > memory)
        *s = (sightings){.seen = memory, .alive = s->alive * memory / s->seen};
}

void site_census_close(site_census *census) {
    for (unsigned age = 0; age < TN_AGES; age++)
        fade(&census->ages[age], MEMORY);
    fade(&census->witnesses, WITNESS_MEMORY);
    sightings *newborn = &census->ages[0];
    double witnessed = share_alive(census->witnesses, 1);
    if (census->witnesses.seen >= ENOUGH_WITNESSES && witnessed < 0.75 * share_alive(*newborn, 0)) {
        newborn->alive = (float)witnessed * newborn->seen;
        census->witnesses = (sightings){0};
    }
}

survival_curve site_census_curve(const site_census *census) {
    double first = share_alive(census->ages[0], 1), rate = sqrt(first); /* scratch dies only once */
    survival_curve curve = {.alive = {first}, .known = census->ages[0].seen >= ENOUGH_AT_BIRTH};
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
