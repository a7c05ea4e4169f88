#include "collector/pacing/estimates.h"

#include "collector/observation/record.h"

#include <math.h>

#define LEAST_MEASURABLE (256 * KIB) /* with fewer bytes, a phase's time is mostly overhead */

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

static void note_live(tn_heap *c, size_t live) {
    planner *p = &c->planner;
    uint64_t now = now_ns(), window = c->settings.uncommit_delay_ms * MILLISECOND / 2;
    if (now - p->window_began >= window) {
        p->peaks[1] = now - p->window_began >= 2 * window ? 0 : p->peaks[0];
        p->peaks[0] = 0;
        p->window_began = now;
    }
    p->peaks[0] = greater(p->peaks[0], live);
    store_relaxed(&p->live, live);
}

static void learn_costs(planner *p, const cycle *y, uint64_t marked, const census *exact) {
    const copier *copied = &y->collector->evacuation.total;
    if (y->event.kind != CYCLE_GLOBAL || p->mark_cost.bytes <= 0)
        learn_cost(&p->mark_cost, y->phase_cpu[PHASE_MARK], marked);
    if (!y->evacuated_old)
        learn_cost(&p->copy_cost, y->phase_cpu[PHASE_EVACUATE] + y->phase_cpu[PHASE_UPDATE], copied->bytes);
    uint64_t older = 0, recopied = 0;
    for (unsigned age = 1; age < TN_AGES; age++) {
        older += exact->bytes[age];
        recopied += copied->young[age];
    }
    if (older > LEAST_MEASURABLE)
        p->recopied_share = smoothed(p->recopied_share, (double)recopied / (double)older);
}

/* Of a global cycle, what a young one would have taken. */
static void learn_times(planner *p, const cycle *y, uint64_t marked, uint64_t young_marked) {
    double old_share = 1 - (double)(young_marked + 1) / (double)(greater(marked, young_marked) + 1);
    double old_cpu = old_share * (double)y->phase_cpu[PHASE_MARK], cpu = (double)record_cpu(y);
    double young_share = 1 - old_cpu / (cpu + 1);
    p->young_cpu_ns =
        fmin(smoothed(p->young_cpu_ns, cpu * young_share), 2 * cpu * young_share); /* a phase may end */
    p->young_work_ns = recent_peak(p->young_work_ns, (double)y->work_ns * young_share);
    p->young_ns =
        recent_peak(p->young_ns, (double)(collector_time(y->collector) - y->event.start_ns) * young_share);
}

void estimates_learn_cycle(const cycle *y, uint64_t marked, const census *exact, const selection *chosen) {
    tn_heap *c = y->collector;
    planner *p = &c->planner;
    uint64_t allocated = load_relaxed(&c->heap.allocated), now = now_ns();
    double elapsed = (double)(now - p->learnt_at + 1);
    uint64_t stalled = load_relaxed(&c->totals.stall_ns);
    double unstalled =
        fmax(elapsed - (double)(stalled - p->stalled_when_learnt) / (double)greater(c->world.running, 1),
             elapsed / 8);
    p->allocation_rate =
        recent_peak(p->allocation_rate, (double)(allocated - p->allocated_when_learnt) / unstalled);
    p->stalled_when_learnt = stalled;
    p->learnt_at = now;
    p->allocated_when_learnt = allocated;

    size_t young_marked = census_total(exact) - exact->tams, young_before = p->young_live, promoted = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        promoted += y->census->promoted[age];
    p->young_live = excess(young_marked, promoted);
    p->young_waste =
        excess(heap_occupied(&c->heap), heap_reserve(&c->heap) + load_relaxed(&c->heap.old_used) +
                                            p->young_live + (allocated - y->clock));
    p->expected_copy = (size_t)recent_peak((double)p->expected_copy, (double)chosen->demand);
    p->sparse_share = (double)chosen->demand / (double)(young_marked + 1);
    learn_times(p, y, marked, young_marked);
    learn_costs(p, y, marked, exact);

    bool global = y->event.kind == CYCLE_GLOBAL, all_young = !global && !y->old_at_start;
    size_t growth = global ? excess(young_marked, young_before) : excess(survivors_of(c), p->survivors);
    p->growth = (double)growth;
    p->growth_rate = smoothed(p->growth_rate, (double)growth / unstalled);
    p->survivors = survivors_of(c);
    note_live(c, all_young ? young_marked : load_relaxed(&p->live));
    if (global || all_young) {
        p->base = p->survivors;
        p->old_live = excess(load_relaxed(&p->live), p->young_live);
    }
    if (y->event.kind != CYCLE_GLOBAL && c->marking_old && y->number == c->old_cycle.number)
        p->young_at_bootstrap = young_marked;
}

void estimates_learn_old(const cycle *y, uint64_t marked) {
    tn_heap *c = y->collector;
    planner *p = &c->planner;
    const heap *h = &c->heap;
    marked = excess(marked, load_relaxed(&h->blackened) - p->blackened_before);
    learn_cost(&p->whole_cost, y->phase_cpu[PHASE_MARK], marked);
    note_live(c, marked + (y->event.kind == CYCLE_OLD ? p->young_at_bootstrap : 0));
    p->old_live = marked;
    p->old_marked_at = now_ns();
    p->base = load_relaxed(&p->live);
}
