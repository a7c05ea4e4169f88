#include "collector/planner.h"

#include "base/fault.h"
#include "collector/record.h"
#include "heap/regions.h"
#include "policies/sizing.h"

#define LEAST_MEASURABLE (256 * KIB) /* with fewer bytes, a phase's time is mostly overhead */
#define LEAST_OLD_MARKING (4 * MIB)  /* a marking costs at least as much as one of this many bytes */
#define LEAST_SAMPLE_INTERVAL (32 * KIB)
#define PROFILE_LEAST_INTERVAL (4 * MIB)
#define PROFILE_SAMPLE_INTERVAL (8 * KIB)

enum {
    SAMPLES_PER_HEAP = 2048,
    PROFILE_CYCLES_PER_LIVE = 4, /* while the program allocates as much as it has alive */
    STALE_OLD_DELAYS = 12,       /* uncommit delays after which the old generation is marked in any case */
    LEAST_GAIN_DIVISOR = 32,     /* of the young generation's size */
    WITNESS_DIVISOR = 64         /* of the heap's size */
};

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

/* 0 until it has been measured. */
static double ns_per_byte(unit_cost cost) {
    return cost.bytes > 0 ? cost.ns / cost.bytes : 0;
}

void planner_plan(tn_heap *c) {
    planner *p = &c->planner;
    heap *h = &c->heap;
    sizing_input in = {.min_heap = c->settings.min_heap,
                       .max_heap = heap_capacity(h),
                       .used = excess(heap_used(h), load_relaxed(&h->hole_bytes)),
                       .retained = heap_old_used(h) + p->young_live,
                       .expected_copy = p->expected_copy + old_candidates_live(&c->evacuation),
                       .allocation_rate = p->allocation_rate,
                       .cycle_ns = p->cycle_ns,
                       .cycle_cpu_ns = p->cycle_cpu_ns};
    if (c->settings.profile[0])
        in.eden_limit = greater(PROFILE_LEAST_INTERVAL, in.retained / PROFILE_CYCLES_PER_LIVE);
    sizing plan = sizing_plan(&in);
    regions_set_reserve(h, align_down(lesser(plan.reserve, heap_free(h) / 2), h->region_size));
    p->target = lesser(in.max_heap, greater(in.min_heap, in.used + plan.eden));
    p->planned_at = now_ns();
    p->allocated_at_plan = load_relaxed(&h->allocated);
    store_relaxed(&p->runway, plan.runway);
    store_relaxed(&p->trigger, excess(heap_available(h), greater(plan.eden, h->region_size)));
    store_relaxed(&p->sample_interval, c->settings.profile[0]
                                           ? PROFILE_SAMPLE_INTERVAL
                                           : greater(LEAST_SAMPLE_INTERVAL, p->target / SAMPLES_PER_HEAP));
    store_relaxed(&c->control.cycle_wanted, false);
}

void planner_init(tn_heap *c) {
    c->planner.old_marked_at = now_ns();
    c->planner.sparse_share = c->planner.old_yield = 0.5;
    planner_plan(c);
}

void planner_follow_marking(tn_heap *c) {
    heap *h = &c->heap;
    size_t demand = (size_t)(c->planner.sparse_share * (double)load_relaxed(&c->marking.cycle.bytes));
    size_t reserve = lesser(demand, heap_free(h) / 4 * 3);
    if (reserve > (load_relaxed(&h->reserve) + 1) << h->region_shift)
        regions_set_reserve(h, reserve);
}

static void learn_costs(planner *p, const cycle *y, uint64_t marked, const census *exact) {
    const copier *copied = &y->collector->evacuation.total;
    learn_cost(&p->mark_cost, y->phase_cpu[PHASE_MARK], marked);
    learn_cost(&p->copy_cost, y->phase_cpu[PHASE_EVACUATE] + y->phase_cpu[PHASE_UPDATE], copied->bytes);
    uint64_t older = 0, recopied = 0;
    for (unsigned age = 1; age < TN_AGES; age++) {
        older += exact->bytes[age];
        recopied += copied->young[age];
    }
    if (older > LEAST_MEASURABLE)
        p->recopied_share = smoothed(p->recopied_share, (double)recopied / (double)older);
}

/* Where the heap's size is given, garbage in the old generation comes out of eden, and so brings young cycles
 * closer together. Old marking is due once that has cost as much as the marking would. */
static void charge_rent(tn_heap *c, uint64_t cycle_cpu, uint64_t allocated) {
    planner *p = &c->planner;
    bool size_is_given =
        p->target <= c->settings.min_heap || p->target + load_relaxed(&p->runway) >= heap_capacity(&c->heap);
    double garbage = p->old_yield * (double)excess(heap_old_used(&c->heap), p->old_live);
    if (size_is_given && allocated > LEAST_MEASURABLE)
        p->old_rent += (double)cycle_cpu * garbage / (garbage + (double)allocated);
}

void planner_learn(const cycle *y, uint64_t marked, const census *exact, const selection *chosen) {
    tn_heap *c = y->collector;
    planner *p = &c->planner;
    uint64_t allocated = load_relaxed(&c->heap.allocated) - p->allocated_at_plan;
    p->allocation_rate =
        recent_peak(p->allocation_rate, (double)allocated / (double)(now_ns() - p->planned_at + 1));
    p->cycle_ns = recent_peak(p->cycle_ns, (double)(collector_time(c) - y->event.start_ns));
    p->cycle_cpu_ns = smoothed(p->cycle_cpu_ns, (double)record_cpu(y));
    p->expected_copy = (size_t)recent_peak((double)p->expected_copy, (double)chosen->demand);
    p->young_live = census_total(exact) - exact->tams;
    p->sparse_share = (double)chosen->demand / (double)(p->young_live + 1);
    for (unsigned age = 0; age < TN_AGES; age++)
        p->young_live = excess(p->young_live, y->census->promoted[age]);
    learn_costs(p, y, marked, exact);
    if (!y->requested)
        charge_rent(c, record_cpu(y), allocated);
    planner_plan(c);
}

static size_t old_headroom(const tn_heap *c) {
    return sizing_old_headroom(c->settings.min_heap, heap_capacity(&c->heap), c->planner.old_live);
}

void planner_old_marked(tn_heap *c, bool lists_candidates) {
    planner *p = &c->planner;
    const heap *h = &c->heap;
    size_t used = heap_old_used(h), growth = excess(p->old_before_marking, p->old_live);
    double garbage = c->settings.continuous ? 0 : sizing_old_garbage(heap_capacity(h), used);
    p->old_live = excess(used, lists_candidates ? select_old_candidates(&c->evacuation, garbage) : 0);
    if (growth)
        p->old_yield = (double)lesser(growth, excess(p->old_before_marking, p->old_live)) / (double)growth;
    p->old_rent = 0;
    p->old_marked_at = now_ns();
}

bool planner_wants_old_marking(const tn_heap *c) {
    if (c->marking_old || old_candidates_live(&c->evacuation))
        return false;
    const planner *p = &c->planner;
    size_t used = heap_old_used(&c->heap);
    double marking_ns = ns_per_byte(p->mark_cost) * (double)greater(used, LEAST_OLD_MARKING);
    bool pays = marking_ns > 0 && p->old_rent > marking_ns;
    /* A busy program that promotes nothing may still have dropped its old data. */
    uint64_t stale_after = STALE_OLD_DELAYS * greater(c->settings.uncommit_delay_ms, 1000) * MILLISECOND;
    bool stale = used > c->settings.min_heap && now_ns() - p->old_marked_at > stale_after;
    return used > p->old_live + old_headroom(c) || pays || stale || (c->settings.continuous && used) ||
           fault_wants_old_marking();
}

tenuring_budget planner_budget(const tn_heap *c) {
    const planner *p = &c->planner;
    const heap *h = &c->heap;
    double marking = ns_per_byte(p->mark_cost);
    /* Each headroom's worth of promotion brings on one marking of the old generation. What dies there also
     * takes room from eden until then, and keeps its young targets alive; measured, that is worth about one
     * more cycle. */
    double old_marking =
        marking * (double)(p->old_live ? p->old_live : heap_old_used(h)) / (double)(old_headroom(c) + 1);
    double keeping = marking + ns_per_byte(p->copy_cost) * p->recopied_share;
    return (tenuring_budget){.survivor_room = excess(heap_capacity(h), heap_old_used(h)) / 2 + 1,
                             .keep_cost = keeping,
                             .promote_cost = old_marking + keeping};
}

selection planner_selection(const cycle *y) {
    const tn_heap *c = y->collector;
    const heap *h = &c->heap;
    size_t free = heap_free(h), reserve = heap_reserve(h);
    /* The threads go on allocating meanwhile, so leave them a share. */
    size_t room = c->world.stopped ? free : lesser(free, greater(reserve, free / 3 * 2));
    bool eager = y->requested || c->settings.continuous || c->world.stopped;
    return (selection){
        .settings = &c->settings,
        .promoted = c->demography.decision.promoted,
        .cycle = y->number,
        .room = room + load_relaxed(&h->hole_bytes) / 4,
        .least_gain = eager ? 0 : excess(c->planner.target, heap_old_used(h)) / LEAST_GAIN_DIVISOR,
        .witness_room = y->wants_witnesses && !c->world.stopped ? c->planner.target / WITNESS_DIVISOR : 0,
        .takes_old = !c->marking_old};
}
