#include "collector/pacing/estimates.h"

#include <math.h>

#define LEAST_MEASURABLE (256 * KIB) /* with fewer bytes, a phase's time is mostly overhead */

void estimates_init(estimates *estimates, const options *settings, const heap *heap,
                    const evacuation *evacuation, const stalls *stalls) {
    *estimates =
        (struct estimates){.settings = settings, .heap = heap, .evacuation = evacuation, .stalls = stalls};
}

void estimates_start(estimates *estimates) {
    estimates->old_marked_at = estimates->learnt.at = now_ns();
    estimates->sparse_share = 0.5;
}

void estimates_begin_marking(estimates *estimates, const cycle_plan *plan) {
    estimates->began_at = now_ns();
    if (plan_traces(plan) & REGION_TRACED_OLD)
        estimates->whole_began_at = estimates->began_at;
    estimates->old_at_start = load_relaxed(&estimates->heap->old_used);
}

static unit_cost smoothed(unit_cost recent, uint64_t cost, uint64_t units) {
    return (unit_cost){pacing_smooth(recent.cost, (double)cost), pacing_smooth(recent.units, (double)units)};
}

static void learn_cost(unit_cost *recent, uint64_t cost, uint64_t units) {
    if (units > LEAST_MEASURABLE)
        *recent = smoothed(*recent, cost, units);
}

void learn_avoidable_cost(unit_cost *recent, uint64_t cost, uint64_t units) {
    if (units > LEAST_MEASURABLE || (double)cost < cost_or(*recent, 0) * (double)units)
        *recent = smoothed(*recent, cost, units);
}

static void note_live(estimates *estimates, size_t live) {
    uint64_t now = now_ns(), window = estimates->settings->uncommit_delay_ms * MILLISECOND / 2;
    if (now - estimates->window_began >= window) {
        estimates->peaks[1] = now - estimates->window_began >= 2 * window ? 0 : estimates->peaks[0];
        estimates->peaks[0] = 0;
        estimates->window_began = now;
    }
    estimates->peaks[0] = greater(estimates->peaks[0], live);
    store_relaxed(&estimates->live, live);
}

void estimates_learn_external(estimates *estimates, weak_root_table *weak_roots, unsigned collects) {
    weak_root_tally old = weak_roots_tally(weak_roots, WEAK_ROOTS_OLD);
    if (collects & REGION_TRACED_YOUNG)
        estimates->external_young = weak_roots_tally(weak_roots, WEAK_ROOTS_YOUNG).traced;
    if (collects & REGION_TRACED_OLD)
        estimates->external_old = old.traced;
    estimates->external_filed = old.filed;
}

static void learn_costs(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                        const cycle_outcome *outcome) {
    const copier *copied = outcome->copied;
    if (plan->kind != CYCLE_GLOBAL || estimates->mark_ns.units <= 0)
        learn_cost(&estimates->mark_ns, record->phase_cpu[PHASE_MARK], outcome->marked);
    if (!record->evacuated_old)
        learn_avoidable_cost(&estimates->copy_ns,
                             record->phase_cpu[PHASE_EVACUATE] + record->phase_cpu[PHASE_UPDATE],
                             copied->bytes);
    learn_cost(&estimates->work_ns, record_cpu(record), record_work(record));
}

/* Of a global cycle, what a young one would have taken. */
static pacing_sample young_part(const cycle_record *record, uint64_t marked, uint64_t young_marked) {
    double old_share = 1 - (double)(young_marked + 1) / (double)(greater(marked, young_marked) + 1);
    double all_cpu = (double)record_cpu(record),
           cpu = all_cpu - old_share * (double)record->phase_cpu[PHASE_MARK];
    return (pacing_sample){.cpu_ns = cpu,
                           .elapsed_ns = (double)record_elapsed(record) * cpu / (all_cpu + 1),
                           .work = (double)record_work(record) -
                                   old_share * (double)record->phase_work[PHASE_MARK]};
}

static double since(uint64_t *learnt, uint64_t total) {
    double more = (double)excess(total, *learnt);
    *learnt = total;
    return more;
}

void estimates_learn_cycle(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                           const cycle_outcome *outcome, unsigned threads) {
    const heap *h = estimates->heap;
    size_t young_marked = census_total(outcome->exact) - outcome->exact->tams;
    pacing_sample sample = young_part(record, outcome->marked, young_marked);
    double elapsed = since(&estimates->learnt.at, now_ns()) + 1;
    double stalled = since(&estimates->learnt.stalled, load_relaxed(&estimates->stalls->total_ns));
    double pretenured = since(&estimates->learnt.pretenured, load_relaxed(&h->pretenured));
    sample.running_ns = fmax(elapsed - stalled / fmax(threads, 1), elapsed / 8);
    sample.allocated = since(&estimates->learnt.allocated, load_relaxed(&h->allocated));
    sample.copied = (double)outcome->copy_demand;
    sample.passed_over = (double)outcome->passed_over;

    bool global = plan->kind == CYCLE_GLOBAL, all_young = !global && !estimates->old_at_start;
    size_t young_growth = excess(young_marked, estimates->young_live);
    estimates->young_live = excess(young_marked, outcome->promoted);
    estimates->young_waste =
        excess(heap_used(h), heap_free_runs(h, GENERATION_YOUNG) + load_relaxed(&h->old_used) +
                                 estimates->young_live + (estimates->learnt.allocated - outcome->clock));
    /* In a global cycle, the old objects that died would hide the growth. */
    sample.growth =
        global ? (double)young_growth : (double)excess(survivors_of(estimates), estimates->survivors);
    sample.hidden_growth = global ? pretenured : 0;
    estimates->survivors = survivors_of(estimates);
    estimates->sparse_share = (double)outcome->copy_demand / (double)(young_marked + 1);
    pacing_learn(&estimates->young, &sample);
    learn_costs(estimates, plan, record, outcome);

    size_t young_alive = excess(young_marked, estimates->saved);
    note_live(estimates, all_young ? young_alive : load_relaxed(&estimates->live));
    if (global || all_young) {
        estimates->live_as_of = estimates->began_at;
        estimates->base = estimates->survivors;
        estimates->old_live = excess(load_relaxed(&estimates->live), estimates->young_live);
    }
    if (plan->starts_old)
        estimates->young_at_bootstrap = young_alive;
}

void estimates_learn_old(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                         uint64_t marked) {
    if (plan->kind == CYCLE_FULL) { /* it leaves nothing young */
        estimates->young_live = estimates->young_waste = 0;
        estimates->young.copied = 0;
    }
    learn_cost(&estimates->whole_ns, record->phase_cpu[PHASE_MARK], marked);
    learn_cost(&estimates->whole_work, record->phase_work[PHASE_MARK], marked);
    estimates->old_live = excess(marked, estimates->saved);
    note_live(estimates, estimates->old_live + (plan->kind == CYCLE_OLD ? estimates->young_at_bootstrap : 0));
    estimates->live_as_of = estimates->whole_began_at;
    estimates->old_marked_at = now_ns();
    estimates->base = load_relaxed(&estimates->live);
}

void estimates_rebase(estimates *estimates) {
    estimates->base = estimates->survivors = survivors_of(estimates);
}
