#include "collector/tenuring/site_tenuring.h"

#include "collector/tenuring/sampling.h"
#include "collector/tenuring/site_sampling.h"

#include <math.h>

static const double LARGE_SHARE = 0.01; /* of the bytes allocated or of those that survive: worth logging */

enum { CYCLES_BETWEEN_RECORDS = 32 };

static bool is_pretenured(const site *s) {
    return load_relaxed(&s->space) != SPACE_EDEN;
}

static double mean_size(const traffic *recent, double otherwise) {
    return recent->objects > 0 ? recent->bytes / recent->objects : otherwise;
}

static site_costs costs_for(const cycle *y, const population *p, const survival_curve *curve) {
    const tn_heap *c = y->collector;
    double usual_size = mean_size(&c->site_tenuring.survivors, 64);
    return site_costs_measured(&c->demography.budget, usual_size, mean_size(&p->traffic, usual_size),
                               curve->scattered);
}

/* Pretenuring a site sends the others on its bucket out of line too. */
static double objects_diverted_for_each(const cycle *y, site *s) {
    double own = s->population.traffic.objects, all = own;
    for (site *other = site_first(s->type, s->bucket); other; other = other->next) {
        traffic_age(&other->population.traffic, y->number);
        all += other == s || is_pretenured(other) ? 0 : other->population.traffic.objects;
    }
    return own > 0 ? all / own : 1;
}

static void place(tn_heap *c, site *s, bool born_old) {
    if (c->settings.pretenure == SWITCH_AUTO && born_old != is_pretenured(s)) {
        s->population.census.witnesses = (sightings){0};
        sampling_place(c, s, born_old);
    }
}

static void log_if_large(const cycle *y, site *s, const survival_curve *curve, bool changed) {
    tn_heap *c = y->collector;
    const site_tenuring *st = &c->site_tenuring;
    const population *p = &s->population;
    double share = p->traffic.bytes / (st->allocated.bytes + 1);
    bool large =
        share > LARGE_SHARE || p->traffic.bytes * curve->alive[0] > LARGE_SHARE * st->survivors.bytes;
    if (!c->log || !large || !p->decision.reason ||
        (!changed && y->number < s->logged_in + CYCLES_BETWEEN_RECORDS))
        return;
    s->logged_in = y->number;
    log_survival(c->log, collector_time(c),
                 &(survival_event){.site = s->name,
                                   .type = s->type->name,
                                   .share = fmin(share, 1),
                                   .curve = *curve,
                                   .threshold = p->decision.threshold,
                                   .born_old = is_pretenured(s),
                                   .reason = p->decision.reason});
}

static void judge_site(const cycle *y, site *s, const site_limits *limits) {
    population *p = &s->population;
    traffic_age(&p->traffic, y->number);
    site_sampling_thin(s);
    site_census_close(&p->census);
    survival_curve curve = site_census_curve(&p->census);
    site_costs costs = costs_for(y, p, &curve);
    costs.birth_cost *= objects_diverted_for_each(y, s);
    site_decision before = p->decision;
    p->decision = site_policy(&curve, &costs, limits, before);
    p->surviving = p->traffic.bytes * curve.alive[0];
    place(y->collector, s, p->decision.born_old);
    log_if_large(y, s, &curve,
                 !before.reason || before.threshold != p->decision.threshold ||
                     before.born_old != p->decision.born_old);
}

static void judge_type(const cycle *y, tn_type *type, site_limits limits) {
    population *p = &type->population;
    site_census_close(&p->census);
    survival_curve curve = site_census_curve(&p->census);
    site_costs costs = costs_for(y, p, &curve);
    limits.may_pretenure = false; /* that would send even its unknown sites out of line */
    p->decision = site_policy(&curve, &costs, &limits, p->decision);
    for (unsigned bucket = 0; bucket < TN_SITE_BUCKETS_; bucket++) {
        const population *chosen = p;
        for (const site *s = site_first(type, bucket); s; s = s->next)
            if (s->population.decision.reason && (chosen == p || s->population.surviving > chosen->surviving))
                chosen = &s->population;
        type->promoted[bucket] = chosen->decision.reason ? ages_from(chosen->decision.threshold) : 0;
    }
}

/* Takes the sites off the list, and their young samples with them. */
static void find_usual(cycle *y) {
    site_tenuring *st = &y->collector->site_tenuring;
    age_set heaps = y->collector->demography.decision.promoted;
    float votes[TN_AGES] = {0}, judged = 0;
    for (site *s; (s = st->listed); st->listed = s->next_listed) {
        for (unsigned age = 0; age < TN_AGES; s->young[age++] = 0) {
            votes[age] += bucket_is_due(s->type, s->bucket, age, heaps) ? s->young[age] : -s->young[age];
            judged += s->type->promoted[s->bucket] ? s->young[age] : -s->young[age];
        }
        s->population.listed = false;
    }
    st->usual = heaps;
    for (unsigned age = 0; age < TN_AGES; age++)
        if (votes[age] != 0)
            st->usual = (age_set)((st->usual & ~(1U << age)) | (unsigned)(votes[age] > 0) << age);
    y->wants_witnesses &= judged < 0; /* they serve only the heap's own threshold */
}

void site_tenuring_decide(cycle *y) {
    tn_heap *c = y->collector;
    site_tenuring *st = &c->site_tenuring;
    site_tenuring_prepare(c); /* a policy may have been registered during the marking */
    if (!site_tenuring_is_on(c))
        return;
    site_limits limits = site_limits_after(&c->settings, &c->demography.history, &c->demography.budget);
    traffic_age(&st->survivors, y->number);
    for (site *s = st->listed; s; s = s->next_listed) {
        judge_site(y, s, &limits);
        s->type->population.listed = true;
    }
    for (site *s = st->listed; s; s = s->next_listed) {
        if (s->type->population.listed)
            judge_type(y, s->type, limits);
        s->type->population.listed = false;
    }
    find_usual(y);
}

age_set site_tenuring_usual(const tn_heap *c) {
    return site_tenuring_is_on(c) ? c->site_tenuring.usual : c->demography.decision.promoted;
}

static void forget_decisions(tn_heap *c, tn_type *type) {
    type->population.decision = (site_decision){0};
    for (unsigned bucket = 0; bucket < TN_SITE_BUCKETS_; bucket++) {
        type->promoted[bucket] = 0;
        for (site *s = site_first(type, bucket); s; s = s->next) {
            s->population.decision = (site_decision){0};
            if (!s->advised)
                place(c, s, false);
        }
    }
}

/* A policy of the user's, a profile and continuous=on each want every object to take the same way. */
void site_tenuring_prepare(tn_heap *c) {
    const options *settings = &c->settings;
    pthread_mutex_lock(&c->demography.lock);
    bool on = settings->policy == POLICY_SITES && !c->demography.policy &&
              settings->census == CENSUS_AT_MARK && !settings->profile[0] && !settings->continuous;
    pthread_mutex_unlock(&c->demography.lock);
    if (!on && site_tenuring_is_on(c))
        for (unsigned id = 0; id < types_count(&c->heap.types); id++)
            forget_decisions(c, c->heap.types.shapes[id].type);
    store_relaxed(&c->site_tenuring.on, on);
}
