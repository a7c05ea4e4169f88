#include "collector/tenuring/site_tenuring.h"

#include <math.h>

static const double LARGE_SHARE = 0.01; /* of the bytes allocated or of those that survive: worth logging */

enum { CYCLES_BETWEEN_RECORDS = 32 };

void site_tenuring_init(site_tenuring *sites, const options *settings, const heap *heap,
                        const journal *journal, demography *demography, sampling *sampling,
                        site_sampling *sampler) {
    *sites = (struct site_tenuring){.settings = settings,
                                    .heap = heap,
                                    .journal = journal,
                                    .demography = demography,
                                    .sampling = sampling,
                                    .sampler = sampler};
    site_tenuring_prepare(sites);
}

static bool is_pretenured(const site *s) {
    return load_relaxed(&s->born_old);
}

static double mean_size(const traffic *recent, double otherwise) {
    return recent->objects > 0 ? recent->bytes / recent->objects : otherwise;
}

static site_costs costs_for(const site_tenuring *sites, const population *p, const survival_curve *curve) {
    double usual_size = mean_size(&sites->sampler->survivors, 64);
    return site_costs_measured(&sites->demography->budget, usual_size, mean_size(&p->traffic, usual_size),
                               curve->scattered);
}

/* Pretenuring a site sends the others on its bucket out of line too. */
static double objects_diverted_for_each(uint64_t cycle, site *s) {
    double own = s->population.traffic.objects, all = own;
    for (site *other = site_first(s->type, s->bucket); other; other = other->next) {
        traffic_age(&other->population.traffic, cycle);
        all += other == s || is_pretenured(other) ? 0 : other->population.traffic.objects;
    }
    return own > 0 ? all / own : 1;
}

static void place(const site_tenuring *sites, site *s, bool born_old) {
    if (sites->settings->pretenure == SWITCH_AUTO && born_old != is_pretenured(s)) {
        s->population.census.holdouts = (sightings){0};
        sampling_place(sites->sampling, s, born_old);
    }
}

static void log_if_large(const site_tenuring *sites, uint64_t cycle, site *s, const survival_curve *curve,
                         bool changed) {
    const population *p = &s->population;
    double share = p->traffic.bytes / (sites->sampler->allocated.bytes + 1);
    bool large = share > LARGE_SHARE ||
                 p->traffic.bytes * curve->alive[0] > LARGE_SHARE * sites->sampler->survivors.bytes;
    if (!sites->journal->log || !large || !p->decision.reason ||
        (!changed && cycle < s->logged_in + CYCLES_BETWEEN_RECORDS))
        return;
    s->logged_in = cycle;
    log_survival(sites->journal->log, journal_time(sites->journal),
                 &(survival_event){.site = s->name,
                                   .type = s->type->name,
                                   .share = fmin(share, 1),
                                   .curve = *curve,
                                   .threshold = p->decision.threshold,
                                   .born_old = is_pretenured(s),
                                   .reason = p->decision.reason});
}

static void judge_site(const site_tenuring *sites, uint64_t cycle, site *s, const site_limits *limits) {
    population *p = &s->population;
    traffic_age(&p->traffic, cycle);
    site_sampling_thin(s);
    site_census_close(&p->census);
    survival_curve curve = site_census_curve(&p->census);
    site_costs costs = costs_for(sites, p, &curve);
    costs.birth_cost *= objects_diverted_for_each(cycle, s);
    site_decision before = p->decision;
    p->decision = site_policy(&curve, &costs, limits, before);
    p->surviving = p->traffic.bytes * curve.alive[0];
    place(sites, s, p->decision.born_old);
    log_if_large(sites, cycle, s, &curve,
                 !before.reason || before.threshold != p->decision.threshold ||
                     before.born_old != p->decision.born_old);
}

static void judge_type(const site_tenuring *sites, tn_type *type, site_limits limits) {
    population *p = &type->population;
    site_census_close(&p->census);
    survival_curve curve = site_census_curve(&p->census);
    site_costs costs = costs_for(sites, p, &curve);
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

/* Takes the sites off the list, and their young samples with them. Returns what site_tenuring_decide does. */
static bool find_usual(site_tenuring *sites) {
    age_set heaps = sites->demography->decision.promoted;
    float votes[TN_AGES] = {0}, judged = 0;
    for (site *s; (s = site_sampling_take_listed(sites->sampler));) {
        for (unsigned age = 0; age < TN_AGES; s->young[age++] = 0) {
            votes[age] += bucket_is_due(s->type, s->bucket, age, heaps) ? s->young[age] : -s->young[age];
            judged += s->type->promoted[s->bucket] ? s->young[age] : -s->young[age];
        }
    }
    sites->usual = heaps;
    for (unsigned age = 0; age < TN_AGES; age++)
        if (votes[age] != 0)
            sites->usual = (age_set)((sites->usual & ~(1U << age)) | (unsigned)(votes[age] > 0) << age);
    return judged < 0;
}

bool site_tenuring_decide(site_tenuring *sites, uint64_t cycle) {
    site_tenuring_prepare(sites); /* a policy may have been registered during the marking */
    if (!site_tenuring_is_on(sites))
        return true;
    site_limits limits =
        site_limits_after(sites->settings, &sites->demography->history, &sites->demography->budget);
    site_sampling_age_survivors(sites->sampler, cycle);
    for (site *s = sites->sampler->listed; s; s = s->next_listed) {
        judge_site(sites, cycle, s, &limits);
        s->type->population.listed = true;
    }
    for (site *s = sites->sampler->listed; s; s = s->next_listed) {
        if (s->type->population.listed)
            judge_type(sites, s->type, limits);
        s->type->population.listed = false;
    }
    return find_usual(sites);
}

age_set site_tenuring_usual(const site_tenuring *sites) {
    return site_tenuring_is_on(sites) ? sites->usual : sites->demography->decision.promoted;
}

static void forget_decisions(site_tenuring *sites, tn_type *type) {
    type->population.decision = (site_decision){0};
    for (unsigned bucket = 0; bucket < TN_SITE_BUCKETS_; bucket++) {
        type->promoted[bucket] = 0;
        for (site *s = site_first(type, bucket); s; s = s->next) {
            s->population.decision = (site_decision){0};
            if (!s->advised)
                place(sites, s, false);
        }
    }
}

/* A policy of the user's, a profile and continuous=on each want every object to take the same way. */
void site_tenuring_prepare(site_tenuring *sites) {
    const options *settings = sites->settings;
    bool on = settings->policy == POLICY_SITES && !demography_has_own_policy(sites->demography) &&
              settings->census == CENSUS_AT_MARK && !settings->profile[0] && !settings->continuous;
    if (!on && site_tenuring_is_on(sites))
        for (unsigned id = 0; id < types_count(&sites->heap->types); id++)
            forget_decisions(sites, sites->heap->types.shapes[id].type);
    store_relaxed(&sites->on, on);
}
