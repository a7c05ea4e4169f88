#include "census/site_census.h"

#include <math.h>

/* All in samples. */
static const float ENOUGH_AT_BIRTH = 24, ENOUGH_LATER = 6, MEMORY = 64;

/* Chance does not explain a shortfall of so many standard deviations, and at least so many samples. */
static const double SURPRISE = 4, LEAST_SURPRISE = 3.5;

static const float DECAY = 0.8F; /* in each cycle */

/* A burst can fill one marking's samples with survivors, so a site's record is kept by markings. */
static const float RECORD_DECAY = 0.75F;

/* Old garbage has its neighbours compacted, whoever's they are, and a population's own samples miss that. */
static const double LEAST_COMPACTED = 0.1;

static double share_alive(sightings s, double otherwise) {
    return s.seen > 0 ? (double)s.alive / s.seen : otherwise;
}

static void add(sightings *s, double alive) {
    s->seen++;
    s->alive += (float)alive;
}

static double share_so_far(const site_census *census, int age) {
    sightings known = census->ages[age], fresh = census->fresh[age];
    return share_alive(known.seen > 0 ? known : fresh, 1);
}

/* What makes a sighting's survival one out of the survivors of age 0. */
static double weight_of(const site_census *census, const sighting *seen) {
    if (seen->known_age > 0)
        return share_so_far(census, seen->known_age);
    return seen->known_age == UNSEEN && seen->age > 0 ? 1 / fmax(share_so_far(census, 0), 0.25) : 1;
}

void site_census_count(site_census *census, const sighting *seen) {
    if (!seen->young) {
        census->compacted.seen += (float)seen->newly_old;
        census->compacted.alive += (float)(seen->moved && !seen->was_scattered);
    }
    if (seen->age >= TN_AGES)
        return;
    census->fresh_has_old |= !seen->young;
    add(&census->fresh[seen->age], seen->alive ? weight_of(census, seen) : 0);
    if (seen->young && seen->alive && seen->age == 0)
        add(&census->scattered, seen->scattered);
    if (seen->known_age > 0 && (seen->young || seen->newly_old))
        add(&census->rescattered, seen->moved && (seen->young || seen->was_scattered));
    if (seen->young && seen->eldest && seen->age == 0)
        add(&census->eldest, seen->alive);
}

static void limit(sightings *s, float most) {
    if (s->seen > most)
        *s = (sightings){.seen = most, .alive = most * (s->alive / s->seen)};
}

static void fade(sightings *s, float left, float least) {
    limit(s, fmaxf(fminf(s->seen, MEMORY) * left, least));
}

void site_census_fade(site_census *census, uint64_t cycles) {
    float left = powf(DECAY, (float)cycles);
    for (unsigned age = 0; age < TN_AGES; age++)
        fade(&census->ages[age], left, age ? 2 * ENOUGH_LATER : ENOUGH_AT_BIRTH);
    fade(&census->eldest, left, 2 * ENOUGH_LATER);
    fade(&census->scattered, left, ENOUGH_AT_BIRTH);
    fade(&census->rescattered, left, ENOUGH_AT_BIRTH);
    limit(&census->compacted, 16 * MEMORY); /* a move comes long after the birth */
}

static bool falls_short(sightings s, sightings of) {
    double share = fmin(share_alive(of, 1), 1), missing = share * s.seen - s.alive;
    double variance = s.seen * share * (1 - share) * (1 + s.seen / (of.seen + 1));
    return of.seen >= ENOUGH_LATER && share_alive(s, 1) < share / 2 && missing >= LEAST_SURPRISE &&
           missing > SURPRISE * sqrt(variance);
}

/* Cycles differ in length, so however many samples one has, it does not outweigh the past. But what is old is
 * seen too seldom to wait for more, if it has begun to die. */
static bool absorb(sightings *known, sightings fresh, bool is_old) {
    bool collapsed = is_old && falls_short(fresh, *known);
    if (collapsed)
        known->alive = known->seen * (float)share_alive(fresh, 1);
    limit(&fresh, MEMORY / 2);
    *known = (sightings){known->seen + fresh.seen, known->alive + fresh.alive};
    return collapsed;
}

static void update_record(site_census *census) {
    float latest = (float)share_alive(census->ages[0], 1);
    census->record = census->has_record ? latest + RECORD_DECAY * (census->record - latest) : latest;
    census->has_record = census->ages[0].seen >= ENOUGH_AT_BIRTH;
}

/* When far more reach an age than did before, the later ages were learned from others. Kept, they would
 * promise deaths that are always one age away. */
static void forget_ages_past_a_surge(site_census *census) {
    bool has_surged = false;
    for (unsigned age = 0; age < TN_AGES; age++) {
        if (has_surged)
            census->ages[age] = (sightings){0};
        else
            has_surged = falls_short(census->ages[age], census->fresh[age]);
    }
}

bool site_census_close(site_census *census) {
    bool surprised = false, saw_newborn = census->fresh[0].seen > 0;
    forget_ages_past_a_surge(census);
    for (unsigned age = 0; age < TN_AGES; age++) {
        surprised |= absorb(&census->ages[age], census->fresh[age], census->fresh_has_old);
        census->fresh[age] = (sightings){0};
    }
    census->fresh_has_old = false;
    if (saw_newborn)
        update_record(census);
    return surprised;
}

/* From age 0 to age 1, before any sample has shown it. */
static double expected_rate(const site_census *census, double first) {
    if (census->eldest.seen >= ENOUGH_LATER && first > 0)
        return fmin(1, share_alive(census->eldest, 1) / first);
    return sqrt(first); /* scratch dies only once */
}

survival_curve site_census_curve(const site_census *census) {
    double first = fmin(share_alive(census->ages[0], 1), 1), rate = expected_rate(census, first);
    double scattered = share_alive(census->scattered, 1);
    survival_curve curve = {
        .alive = {first},
        .known = census->ages[0].seen >= ENOUGH_AT_BIRTH,
        .scattered = scattered,
        .rescattered = share_alive(census->rescattered, scattered * (1 - rate)),
        .compacted = fmax(census->compacted.alive / (census->compacted.seen + ENOUGH_LATER), LEAST_COMPACTED),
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

/* A test of two proportions. */
static bool differ(sightings a, sightings b) {
    if (a.seen <= 0 || b.seen <= 0)
        return false;
    double share = fmin((a.alive + b.alive) / (a.seen + b.seen), 1);
    double variance = share * (1 - share) * (1 / a.seen + 1 / b.seen);
    return fabs(fmin(share_alive(a, 1), 1) - fmin(share_alive(b, 1), 1)) > SURPRISE * sqrt(variance);
}

survival_curve site_census_curve_within(const site_census *part, const site_census *whole) {
    survival_curve own = site_census_curve(part), shared = site_census_curve(whole);
    bool is_own = !own.known || shared.known < own.known || differ(part->eldest, whole->eldest);
    for (unsigned age = 0; age < own.known; age++)
        is_own |= differ(part->ages[age], whole->ages[age]);
    if (is_own)
        return own;
    shared.scattered = own.scattered;
    shared.rescattered = own.rescattered;
    shared.compacted = own.compacted;
    return shared;
}
