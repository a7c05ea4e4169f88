#include "collector/pacing/estimates.h"

#include <math.h>

#define LEAST_MEASURABLE (256 * KIB) /* with fewer bytes, a phase's time is mostly overhead */

void estimates_init(estimates *estimates, const options *settings, const heap *heap, const world *world,
                    const evacuation *evacuation, const stalls *stalls) {
    *estimates = (struct estimates){
        .settings = settings, .heap = heap, .world = world, .evacuation = evacuation, .stalls = stalls};
}

void estimates_start(estimates *estimates) {
    estimates->old_marked_at = estimates->learnt_at = now_ns();
    estimates->sparse_share = 0.5;
}

void estimates_begin_marking(estimates *estimates) {
    estimates->old_at_start = load_relaxed(&estimates->heap->old_used);
}

static double smoothed(double average, double latest) {
    return average > 0 ? 0.7 * average + 0.3 * latest : latest;
}

/* Rises at once and falls slowly, for estimates where too low is the costly error. */
static double recent_peak(double peak, double latest) {
    return latest > peak ? latest : smoothed(peak, latest);
}

static void learn_cost(unit_cost *cost, uint64_t ns, uint64_t bytes) {
    if (bytes > LEAST_MEASURABLE)
        *cost =
            (unit_cost){.ns = smoothed(cost->ns, (double)ns), .bytes = smoothed(cost->bytes, (double)bytes)};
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

static void learn_costs(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                        const cycle_outcome *outcome) {
    const copier *copied = outcome->copied;
    if (plan->kind != CYCLE_GLOBAL || estimates->mark_cost.bytes <= 0)
        learn_cost(&estimates->mark_cost, record->phase_cpu[PHASE_MARK], outcome->marked);
    if (!record->evacuated_old)
        learn_cost(&estimates->copy_cost, record->phase_cpu[PHASE_EVACUATE] + record->phase_cpu[PHASE_UPDATE],
                   copied->bytes);
    uint64_t older = 0, recopied = 0;
    for (unsigned age = 1; age < TN_AGES; age++) {
        older += outcome->exact->bytes[age];
        recopied += copied->young[age];
    }
    if (older > LEAST_MEASURABLE)
        estimates->recopied_share = smoothed(estimates->recopied_share, (double)recopied / (double)older);
}

/* Of a global cycle, what a young one would have taken. */
static void learn_times(estimates *estimates, const cycle_record *record, uint64_t marked,
                        uint64_t young_marked) {
    double old_share = 1 - (double)(young_marked + 1) / (double)(greater(marked, young_marked) + 1);
    double old_cpu = old_share * (double)record->phase_cpu[PHASE_MARK], cpu = (double)record_cpu(record);
    double young_share = 1 - old_cpu / (cpu + 1);
    estimates->young_cpu_ns = fmin(smoothed(estimates->young_cpu_ns, cpu * young_share),
                                   2 * cpu * young_share); /* a phase may end */
    estimates->young_work_ns = recent_peak(estimates->young_work_ns, (double)record->work_ns * young_share);
    estimates->young_ns = recent_peak(estimates->young_ns, (double)record_elapsed(record) * young_share);
}

void estimates_learn_cycle(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                           const cycle_outcome *outcome) {
    uint64_t allocated = load_relaxed(&estimates->heap->allocated), now = now_ns();
    double elapsed = (double)(now - estimates->learnt_at + 1);
    uint64_t stalled = load_relaxed(&estimates->stalls->total_ns);
    double unstalled = fmax(elapsed - (double)(stalled - estimates->stalled_when_learnt) /
                                          (double)greater(estimates->world->running, 1),
                            elapsed / 8);
    estimates->allocation_rate = recent_peak(
        estimates->allocation_rate, (double)(allocated - estimates->allocated_when_learnt) / unstalled);
    estimates->stalled_when_learnt = stalled;
    estimates->learnt_at = now;
    estimates->allocated_when_learnt = allocated;

    size_t young_marked = census_total(outcome->exact) - outcome->exact->tams,
           young_before = estimates->young_live;
    estimates->young_live = excess(young_marked, outcome->promoted);
    estimates->young_waste =
        excess(heap_used(estimates->heap), heap_free_runs(estimates->heap, GENERATION_YOUNG) +
                                               load_relaxed(&estimates->heap->old_used) +
                                               estimates->young_live + (allocated - outcome->clock));
    estimates->expected_copy =
        (size_t)recent_peak((double)estimates->expected_copy, (double)outcome->copy_demand);
    estimates->sparse_share = (double)outcome->copy_demand / (double)(young_marked + 1);
    learn_times(estimates, record, outcome->marked, young_marked);
    learn_costs(estimates, plan, record, outcome);

    bool global = plan->kind == CYCLE_GLOBAL, all_young = !global && !estimates->old_at_start;
    size_t growth =
        global ? excess(young_marked, young_before) : excess(survivors_of(estimates), estimates->survivors);
    estimates->growth = (double)growth;
    estimates->growth_rate = smoothed(estimates->growth_rate, (double)growth / unstalled);
    estimates->survivors = survivors_of(estimates);
    note_live(estimates, all_young ? young_marked : load_relaxed(&estimates->live));
    if (global || all_young) {
        estimates->base = estimates->survivors;
        estimates->old_live = excess(load_relaxed(&estimates->live), estimates->young_live);
    }
    if (plan->starts_old)
        estimates->young_at_bootstrap = young_marked;
}

void estimates_learn_old(estimates *estimates, const cycle_plan *plan, const cycle_record *record,
                         uint64_t marked) {
    if (plan->kind == CYCLE_FULL) /* it leaves nothing young */
        estimates->young_live = estimates->young_waste = estimates->expected_copy = 0;
    learn_cost(&estimates->whole_cost, record->phase_cpu[PHASE_MARK], marked);
    note_live(estimates, marked + (plan->kind == CYCLE_OLD ? estimates->young_at_bootstrap : 0));
    estimates->old_live = marked;
    estimates->old_marked_at = now_ns();
    estimates->base = load_relaxed(&estimates->live);
}

void estimates_rebase(estimates *estimates) {
    estimates->base = estimates->survivors = survivors_of(estimates);
}

void estimates_forget_traffic(estimates *estimates) {
    estimates->young_ns = estimates->young_cpu_ns = estimates->young_work_ns = estimates->growth =
        estimates->growth_rate = 0;
    estimates->expected_copy = 0;
}
