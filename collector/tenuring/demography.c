#include "collector/tenuring/demography.h"

#include "heap/regions.h"

static void adopt(demography *demography, tenuring decision) {
    demography->decision = decision;
    store_relaxed(&demography->threshold, decision.threshold);
}

void demography_init(demography *demography, const options *settings, const heap *heap) {
    *demography = (struct demography){.settings = settings, .heap = heap};
    lock_init(&demography->lock);
    adopt(demography, tenuring_initial(settings));
}

/* The lock is held while a user's policy runs, so once it is replaced, its data is no longer in use. */
void demography_decide(demography *demography, const census *taken, tenuring_budget budget) {
    demography->budget = budget;
    pthread_mutex_lock(&demography->lock);
    demography->latest = census_record(&demography->history, taken);
    adopt(demography, demography->policy
                          ? tenuring_ask(demography->policy, demography->policy_data, demography->settings,
                                         &demography->history, demography->decision, &demography->budget)
                          : tenuring_decide(demography->settings, &demography->history, demography->decision,
                                            &demography->budget));
    pthread_mutex_unlock(&demography->lock);
}

census demography_count(demography *demography, uint64_t epoch) {
    const heap *h = demography->heap;
    census exact = {0};
    FOR_EACH_REGION_IN (r, h, SET_YOUNG) {
        unsigned flags = region_flags(h, r);
        if (!(flags & REGION_YOUNG) || state_in(flags) == STATE_TAIL)
            continue;
        uint64_t born = load_relaxed(&r->born);
        if (born < epoch)
            region_add_cohorts(h, r, exact.bytes);
        else if (born == epoch)
            exact.tams += region_live(h, r);
        exact.tams += load_relaxed(&r->black);
        if (born == demography->previous_epoch)
            exact.tams_survivors += region_live(h, r);
    }
    demography->previous_epoch = epoch;
    exact.bytes[0] += exact.tams;
    return exact;
}

/* Only the copiers' counts and the regions' totals go into it. Unevacuated bytes of age 0 are exactly those
 * in regions filled since the last census, so knowing them takes no look at any object. */
census demography_count_copies(const demography *demography, const census *exact, const copier *copied) {
    census counted = {.tams = exact->tams};
    for (unsigned age = 0; age < TN_AGES; age++)
        counted.bytes[age] = copied->young[age];
    counted.bytes[0] += exact->tams;
    counted.dark = census_total(exact) - census_total(&counted);
    if (demography->settings->dark_matter == DARK_APPORTION)
        census_apportion(&counted, census_at(&demography->history, 0), exact->bytes[0] - counted.bytes[0]);
    return counted;
}

size_t demography_note_promoted(demography *demography, const copier *copied, const selection *chosen) {
    census *latest = demography->latest;
    size_t sum = 0;
    for (unsigned age = 0; age < TN_AGES; age++) {
        latest->promoted[age] =
            lesser(latest->bytes[age], copied->promoted[age] + chosen->promoted_in_place[age]);
        sum += latest->promoted[age];
    }
    return sum;
}

void demography_read_latest(demography *demography, uint64_t bytes[TN_AGES]) {
    pthread_mutex_lock(&demography->lock);
    for (unsigned age = 0; age < TN_AGES; age++)
        bytes[age] = census_at(&demography->history, 0)->bytes[age];
    pthread_mutex_unlock(&demography->lock);
}

void demography_set_policy(demography *demography, tn_policy *policy, void *data) {
    pthread_mutex_lock(&demography->lock);
    demography->policy = policy;
    demography->policy_data = data;
    pthread_mutex_unlock(&demography->lock);
}

bool demography_has_own_policy(demography *demography) {
    pthread_mutex_lock(&demography->lock);
    bool registered = demography->policy;
    pthread_mutex_unlock(&demography->lock);
    return registered;
}
