#include "collector/tenuring/lifetimes.h"

void lifetimes_init(lifetimes *lifetimes, const options *settings, const heap *heap,
                    weak_root_table *weak_roots, const journal *journal, profiler *profiler,
                    const planner *planner) {
    lifetimes->settings = settings;
    lifetimes->planner = planner;
    demography_init(&lifetimes->demography, settings, heap);
    sampling_init(&lifetimes->sampling, settings, heap, weak_roots, journal, profiler,
                  &lifetimes->demography);
    site_sampling_init(&lifetimes->site_sampling, settings, heap, weak_roots);
    site_tenuring_init(&lifetimes->site_tenuring, settings, heap, journal, &lifetimes->demography,
                       &lifetimes->sampling, &lifetimes->site_sampling);
}

void lifetimes_before_marking(lifetimes *lifetimes) {
    site_tenuring_prepare(&lifetimes->site_tenuring);
}

void lifetimes_at_snapshot(lifetimes *lifetimes, const mark_start *start) {
    site_sampling_note_snapshot(&lifetimes->site_sampling, start);
}

bool lifetimes_settle_sample(lifetimes *lifetimes, const cycle_plan *plan, const mark_start *start,
                             weak_root *w, bool dead) {
    if (w->kind == WEAK_ROOT_CENSUS)
        return site_sampling_settle(&lifetimes->site_sampling, plan, start->number, w, dead);
    return sampling_settle(&lifetimes->sampling, w, dead, plan_collects(plan), start->clock);
}

void lifetimes_after_marking(lifetimes *lifetimes) {
    sampling_conclude(&lifetimes->sampling);
}

/* Returns whether some promotions are to be delayed. Those serve only the heap's own threshold. */
static bool decide(lifetimes *lifetimes, const mark_start *start, const census *taken) {
    bool policy_learns = demography_decide(&lifetimes->demography, taken, planner_budget(lifetimes->planner));
    bool threshold_matters = site_tenuring_decide(&lifetimes->site_tenuring, start->number);
    return policy_learns && threshold_matters;
}

promotion lifetimes_before_selection(lifetimes *lifetimes, const mark_start *start, census *exact) {
    *exact = demography_count(&lifetimes->demography, start->epoch);
    bool delays_some = lifetimes->settings->census == CENSUS_AT_MARK && decide(lifetimes, start, exact);
    return (promotion){.ages = lifetimes->demography.decision.promoted,
                       .region_ages = site_tenuring_usual(&lifetimes->site_tenuring),
                       .delays_some = delays_some};
}

size_t lifetimes_after_evacuation(lifetimes *lifetimes, const mark_start *start, const census *exact,
                                  const copier *copied, const selection *chosen) {
    if (lifetimes->settings->census == CENSUS_AT_EVACUATION) {
        census counted = demography_count_copies(&lifetimes->demography, exact, copied);
        decide(lifetimes, start, &counted);
    }
    return demography_note_promoted(&lifetimes->demography, copied, chosen);
}
