#include "collector/tenuring/lifetimes.h"

#define PROFILE_SAMPLE_INTERVAL (8 * KIB)

void lifetimes_init(lifetimes *lifetimes, const options *settings, const heap *heap, const journal *journal,
                    sampler *sampler, profiler *profiler, const planner *planner) {
    *lifetimes = (struct lifetimes){
        .settings = settings, .planner = planner, .sampler = sampler, .profiler = profiler};
    contexts *tree = &lifetimes->contexts;
    demography_init(&lifetimes->demography, settings, heap);
    contexts_init(tree, settings, sampler->arena);
    lifetimes->advising =
        (advising){.types = &heap->types, .journal = journal, .sampler = sampler, .tree = tree};
    lifetimes->populations =
        (populations){.settings = settings, .heap = heap, .demography = &lifetimes->demography, .tree = tree};
    lifetimes->site_tenuring = (site_tenuring){.settings = settings,
                                               .journal = journal,
                                               .demography = &lifetimes->demography,
                                               .populations = &lifetimes->populations,
                                               .tree = tree,
                                               .names = &sampler->names};
}

void lifetimes_destroy(lifetimes *lifetimes) {
    populations_destroy(&lifetimes->populations);
    advising_destroy(&lifetimes->advising);
    contexts_destroy(&lifetimes->contexts, &lifetimes->sampler->heap->types);
}

/* The closest that any of the sampler's users wants. */
static size_t sample_interval(const lifetimes *lifetimes) {
    const options *settings = lifetimes->settings;
    const populations *all = &lifetimes->populations;
    size_t wanted = settings->sample_interval;
    if (settings->profile[0])
        return PROFILE_SAMPLE_INTERVAL;
    if (!all->by_cost && !all->by_shares && settings->policy != POLICY_ADAPTIVE && !settings->advice[0])
        return wanted;
    uint64_t quiet_cycles = all->by_shares ? 0
                            : all->by_cost ? lifetimes->site_tenuring.quiet_cycles
                                           : UINT64_MAX;
    size_t needed = site_sample_interval(planner_expected_peak(lifetimes->planner),
                                         &lifetimes->demography.budget, quiet_cycles);
    return wanted ? lesser(wanted, needed) : needed;
}

void lifetimes_revise(lifetimes *lifetimes) {
    site_tenuring_prepare(&lifetimes->site_tenuring);
    store_relaxed(&lifetimes->sampler->interval, sample_interval(lifetimes));
}

void lifetimes_before_marking(lifetimes *lifetimes) {
    lifetimes_revise(lifetimes);
    advising_catch_up(&lifetimes->advising);
    contexts_doom_tables(&lifetimes->contexts);
}

void lifetimes_at_snapshot(lifetimes *lifetimes, const mark_start *start) {
    store_relaxed(&lifetimes->sampler->snapshot, start->number);
    contexts_free_doomed_tables(&lifetimes->contexts);
    populations_note_snapshot(&lifetimes->populations, start);
}

void lifetimes_before_settling(lifetimes *lifetimes) {
    lifetimes->settled_at = now_ns();
    pthread_mutex_lock(&lifetimes->contexts.lock);
}

/* What is born old may not meet a marking of its own for a long time, and is in use until then. */
bool lifetimes_settle_sample(lifetimes *lifetimes, const cycle_plan *plan, const mark_start *start, sample *s,
                             bool dead) {
    populations_count(&lifetimes->populations, plan, start, s, dead);
    if (!s->first_cycle)
        s->first_cycle = start->clock;
    profiling_note(lifetimes->profiler, s, dead ? start->clock : PROFILE_ALIVE);
    if (dead)
        sampler_note_death(lifetimes->sampler, s, lifetimes->settled_at);
    else if (s->born_old || s->known_age >= 0)
        sampler_note_in_use(s);
    return dead;
}

void lifetimes_after_settling(lifetimes *lifetimes) {
    pthread_mutex_unlock(&lifetimes->contexts.lock);
    profiling_flush(lifetimes->profiler);
}

static tenuring_budget budget_now(lifetimes *lifetimes) {
    populations *all = &lifetimes->populations;
    tenuring_budget budget = planner_budget(lifetimes->planner);
    site_census_close(&all->born_young);
    budget.sampled = site_census_curve(&all->born_young);
    budget.survivors = populations_survivors(all);
    budget.waiting_leaves = all->by_cost ? all->waiting_leaves / (all->survivors.bytes + 1) : 0;
    budget.nepotism = lifetimes->nepotism.estimate;
    return budget;
}

static void decide(lifetimes *lifetimes, const mark_start *start, const census *taken) {
    demography_decide(&lifetimes->demography, taken, budget_now(lifetimes));
    site_tenuring_decide(&lifetimes->site_tenuring, start->number);
    store_relaxed(&lifetimes->sampler->interval, sample_interval(lifetimes));
}

static void measure_nepotism(lifetimes *lifetimes, const cycle_plan *plan, const census *exact) {
    uint64_t made_old = lifetimes->promoted + load_relaxed(&lifetimes->sampler->heap->pretenured);
    nepotism_learn(&lifetimes->nepotism, plan->kind == CYCLE_GLOBAL,
                   plan->requested ? 0 : (double)lifetimes->populations.interval,
                   (double)(exact->bytes[0] - exact->tams), (double)(made_old - lifetimes->made_old));
    lifetimes->made_old = made_old;
}

promotion lifetimes_before_selection(lifetimes *lifetimes, const cycle_plan *plan, const mark_start *start,
                                     census *exact) {
    *exact = demography_count(&lifetimes->demography, start->epoch);
    measure_nepotism(lifetimes, plan, exact);
    if (lifetimes->settings->census == CENSUS_AT_MARK)
        decide(lifetimes, start, exact);
    return (promotion){.ages = lifetimes->demography.decision.promoted,
                       .region_ages = populations_usual_ages(&lifetimes->populations),
                       .may_fill_runs = !lifetimes->populations.by_cost ||
                                        !free_waiting(usual_objects(&lifetimes->demography.budget))};
}

size_t lifetimes_after_evacuation(lifetimes *lifetimes, const mark_start *start, const census *exact,
                                  const copier *copied, const selection *chosen) {
    if (lifetimes->settings->census == CENSUS_AT_EVACUATION) {
        census counted = demography_count_copies(&lifetimes->demography, exact, copied);
        decide(lifetimes, start, &counted);
    }
    size_t promoted = demography_note_promoted(&lifetimes->demography, copied, chosen);
    lifetimes->promoted += promoted;
    return promoted;
}
