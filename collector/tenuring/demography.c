#include "collector/tenuring/demography.h"

#include "collector/pacing/planner.h"
#include "collector/tenuring/site_tenuring.h"
#include "heap/regions.h"

static void adopt(tn_heap *c, tenuring decision) {
    c->demography.decision = decision;
    store_relaxed(&c->totals.threshold, decision.threshold);
}

void demography_init(tn_heap *c) {
    lock_init(&c->demography.lock);
    adopt(c, tenuring_initial(&c->settings));
    site_tenuring_prepare(c);
}

/* The lock is held while a user's policy runs, so once it is replaced, its data is no longer in use. */
static void record_and_decide(cycle *y, const census *taken) {
    tn_heap *c = y->collector;
    demography *d = &c->demography;
    d->budget = planner_budget(c);
    pthread_mutex_lock(&d->lock);
    y->census = census_record(&d->history, taken);
    y->event.history = &d->history;
    adopt(c, d->policy
                 ? tenuring_ask(d->policy, d->policy_data, &c->settings, &d->history, d->decision, &d->budget)
                 : tenuring_decide(&c->settings, &d->history, d->decision, &d->budget));
    y->wants_witnesses =
        !d->policy && (c->settings.policy == POLICY_ADAPTIVE || c->settings.policy == POLICY_SITES);
    pthread_mutex_unlock(&d->lock);
    site_tenuring_decide(y);
}

census demography_count(cycle *y) {
    tn_heap *c = y->collector;
    const heap *h = &c->heap;
    census exact = {0};
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r);
        if (!(flags & REGION_YOUNG) || flags & REGION_TAIL)
            continue;
        uint64_t born = load_relaxed(&r->born);
        if (born < y->epoch)
            region_add_cohorts(h, r, exact.bytes);
        else if (born == y->epoch)
            exact.tams += region_live(h, r);
        if (born == c->demography.previous_epoch)
            exact.tams_survivors += region_live(h, r);
    }
    c->demography.previous_epoch = y->epoch;
    add_relaxed(&c->totals.marked_young, census_total(&exact));
    exact.bytes[0] += exact.tams;
    if (c->settings.census == CENSUS_AT_MARK)
        record_and_decide(y, &exact);
    return exact;
}

/* Only the copiers' counts and the regions' totals go into it. Unevacuated bytes of age 0 are exactly those
 * in regions filled since the last census, so knowing them takes no look at any object. */
static census count_at_evacuation(const tn_heap *c, const census *exact) {
    census counted = {.tams = exact->tams};
    for (unsigned age = 0; age < TN_AGES; age++)
        counted.bytes[age] = c->evacuation.total.young[age];
    counted.bytes[0] += exact->tams;
    counted.dark = census_total(exact) - census_total(&counted);
    if (c->settings.dark_matter == DARK_APPORTION)
        census_apportion(&counted, census_at(&c->demography.history, 0), exact->bytes[0] - counted.bytes[0]);
    return counted;
}

void demography_conclude(cycle *y, const census *exact, const selection *chosen) {
    tn_heap *c = y->collector;
    const copier *copied = &c->evacuation.total;
    if (c->settings.census == CENSUS_AT_EVACUATION) {
        census counted = count_at_evacuation(c, exact);
        record_and_decide(y, &counted);
    }
    for (unsigned age = 0; age < TN_AGES; age++) {
        y->census->promoted[age] =
            lesser(y->census->bytes[age], copied->promoted[age] + chosen->promoted_in_place[age]);
        add_relaxed(&c->totals.promoted, copied->promoted[age]);
        add_relaxed(&c->totals.promoted_in_place, chosen->promoted_in_place[age]);
    }
    add_relaxed(&c->totals.copied, copied->bytes);
}

void tn_census(tn_heap *c, uint64_t bytes[TN_AGES]) {
    pthread_mutex_lock(&c->demography.lock);
    for (unsigned age = 0; age < TN_AGES; age++)
        bytes[age] = census_at(&c->demography.history, 0)->bytes[age];
    pthread_mutex_unlock(&c->demography.lock);
}

void tn_policy_register(tn_heap *c, tn_policy *policy, void *data) {
    pthread_mutex_lock(&c->demography.lock);
    c->demography.policy = policy;
    c->demography.policy_data = data;
    pthread_mutex_unlock(&c->demography.lock);
}
