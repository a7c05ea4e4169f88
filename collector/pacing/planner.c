#include "collector/pacing/planner.h"

#include "base/fault.h"
#include "collector/pacing/estimates.h"
#include "collector/pacing/pacer.h"
#include "heap/regions.h"

#define ASSUMED_MARKING 0.5    /* nanoseconds a byte, until it is measured */
#define STALE_COST_DIVISOR 100 /* of the time, for marking an old generation that is not growing */
#define BACKGROUND_CYCLES 4    /* young ones, over which an old marking is spread at most */
#define ROOM_PER_THREAD (4 * KIB)
#define LEAST_BUFFER_LIMIT (8 * KIB)
#define LEAST_SAMPLE_INTERVAL (64 * KIB)
#define PROFILE_LEAST_INTERVAL (4 * MIB)
#define PROFILE_SAMPLE_INTERVAL (8 * KIB)

enum {
    SAMPLES_PER_HEAP = 2048,
    PROFILE_CYCLES_PER_LIVE = 4, /* while the program allocates as much as it has alive */
    STALE_OLD_DELAYS = 12,       /* uncommit delays after which it is marked whatever the cost */
    LEAST_ROOM_DIVISOR = 16,     /* of what is retained */
    LEAST_ROOM_REGIONS = 6,
    BYTES_PER_STACK_WORD = 32,
    BUFFERS_PER_EDEN = 16,      /* for each running thread */
    LEAST_GAIN_DIVISOR = 32,    /* of the young generation's size */
    THOROUGH_GAIN_DIVISOR = 64, /* of the live data, all of which an old evacuation must update */
    WITNESS_DIVISOR = 64        /* of the heap's size */
};

static sizing_bounds bounds_of(const tn_heap *c) {
    return (sizing_bounds){c->settings.min_heap, heap_capacity(&c->heap), c->settings.headroom};
}

/* Each word on a stack costs a cycle as much as a small object does, and an evacuation as much again. */
static size_t stack_burden(const tn_heap *c) {
    return align_down(c->marking.word_count * BYTES_PER_STACK_WORD, c->heap.region_size);
}

static size_t ceiling_of(const tn_heap *c) {
    sizing_bounds bounds = bounds_of(c);
    return sizing_ceiling(&bounds, recent_live(&c->planner));
}

static sizing_input measure(const tn_heap *c) {
    const planner *p = &c->planner;
    const heap *h = &c->heap;
    size_t retained = load_relaxed(&h->old_used) + p->young_live + p->young_waste;
    double marking = ns_per_byte(p->whole_cost.bytes > 0 ? p->whole_cost : p->mark_cost);
    size_t to_mark = p->old_live + excess(survivors_of(c), p->base) / 2;
    return (sizing_input){
        .bounds = bounds_of(c),
        .live = recent_live(p),
        .shared = p->inherited,
        .retained = retained,
        .occupied = excess(heap_occupied(h), heap_reserve(h)),
        .least_room = greater(retained / LEAST_ROOM_DIVISOR, LEAST_ROOM_REGIONS * h->region_size) +
                      p->threads * ROOM_PER_THREAD,
        .expected_copy =
            p->expected_copy + excess(old_candidates_live(&c->evacuation), load_relaxed(&h->hole_bytes) / 2),
        .eden_limit =
            c->settings.profile[0] ? greater(PROFILE_LEAST_INTERVAL, retained / PROFILE_CYCLES_PER_LIVE) : 0,
        .allocation_rate = p->allocation_rate,
        .growth_rate = p->growth_rate,
        .young_ns = p->young_cpu_ns,
        .whole_ns = (marking > 0 ? marking : ASSUMED_MARKING) * (double)to_mark,
        .cycle_ns = p->young_ns,
        .has_idle_cpu = c->world.running < c->settings.gc_threads || !c->fits_workers_to_idle_cpus};
}

/* A busy program that promotes nothing may still have dropped its old data. */
static bool is_stale(const tn_heap *c, const sizing_input *in) {
    uint64_t delay = greater(c->settings.uncommit_delay_ms, 1000) * MILLISECOND;
    uint64_t affordable = greater(delay / 2, (uint64_t)(STALE_COST_DIVISOR * in->whole_ns));
    return (in->retained > c->settings.min_heap || weak_roots_have_callbacks(&c->weak_roots)) &&
           now_ns() - c->planner.old_marked_at > lesser(affordable, STALE_OLD_DELAYS * delay);
}

/* A global cycle does least work, and no dead old object can keep a young one alive through it. But nothing
 * is freed while it marks. So if it would outlast its runway, and takes much longer than a young cycle, the
 * old generation is marked in the background instead, early enough for promotion to go on meanwhile. */
next_cycle planner_next(const tn_heap *c) {
    const planner *p = &c->planner;
    sizing_input in = measure(c);
    double left = (double)(p->base + sizing_growth(&in, p->base)) - (double)survivors_of(c);
    if (excess(ceiling_of(c), in.retained) < in.least_room && survivors_of(c) > p->base + in.least_room / 4)
        return NEXT_GLOBAL;
    if (c->marking_old)
        return NEXT_YOUNG;
    if (fault_wants_old_marking() ||
        (c->settings.continuous && heap_old_used(&c->heap) && !old_candidates_live(&c->evacuation)))
        return NEXT_BOOTSTRAP;
    if (!heap_old_used(&c->heap)) /* then a young cycle marks everything */
        return NEXT_YOUNG;
    in.is_global = true;
    in.cycle_ns += in.whole_ns;
    bool background = in.allocation_rate * in.cycle_ns > (double)sizing_plan(&in).runway &&
                      in.whole_ns > BACKGROUND_CYCLES * p->young_cpu_ns && left > p->growth;
    if (!is_stale(c, &in) && left > (background ? BACKGROUND_CYCLES * p->growth : p->growth / 2))
        return NEXT_YOUNG;
    return background ? NEXT_BOOTSTRAP : NEXT_GLOBAL;
}

static void plan_for(tn_heap *c, bool global) {
    planner *p = &c->planner;
    heap *h = &c->heap;
    sizing_input in = measure(c);
    in.is_global = global;
    in.cycle_ns += global ? in.whole_ns : 0;
    p->plan = sizing_plan(&in);
    p->planned_global = global;
    regions_set_reserve(h, align_down(p->plan.reserve + h->region_size / 2, h->region_size));
    pacer_plan(c, &p->plan, (uint64_t)(p->young_work_ns + (global ? in.whole_ns : 0)),
               c->marking_old ? (uint64_t)in.whole_ns / BACKGROUND_CYCLES + 1 : 0);
    size_t buffer = excess(p->plan.trigger, in.retained) / BUFFERS_PER_EDEN / greater(c->world.running, 1);
    store_relaxed(&h->goal, p->plan.goal);
    store_relaxed(&c->pace.has_idle_cpu, in.has_idle_cpu);
    store_relaxed(&h->buffer_limit, lesser(greater(buffer, LEAST_BUFFER_LIMIT), h->region_size));
    store_relaxed(&p->sample_interval,
                  c->settings.profile[0]
                      ? PROFILE_SAMPLE_INTERVAL
                      : greater(LEAST_SAMPLE_INTERVAL, planner_target(p) / SAMPLES_PER_HEAP));
}

void planner_plan(tn_heap *c) {
    plan_for(c, c->planner.learnt_at && planner_next(c) == NEXT_GLOBAL);
    store_relaxed(&c->control.cycle_wanted, false);
}

void planner_init(tn_heap *c) {
    planner_plan(c);
    c->planner.old_marked_at = c->planner.learnt_at = now_ns();
    c->planner.sparse_share = 0.5;
}

/* Before any cycle has been measured, everything may be alive. And a global cycle that was asked for takes
 * the place of the young one that was planned. */
static uint64_t unplanned_work(const cycle *y) {
    const tn_heap *c = y->collector;
    if (c->planner.young_work_ns <= 0)
        return (uint64_t)(ASSUMED_MARKING * (double)heap_used(&c->heap));
    return y->event.kind == CYCLE_GLOBAL && y->requested ? (uint64_t)measure(c).whole_ns : 0;
}

void planner_begin_marking(cycle *y, unsigned traces) {
    tn_heap *c = y->collector;
    y->old_at_start = load_relaxed(&c->heap.old_used);
    if (traces & REGION_TRACED_OLD) {
        forget_old_candidates(&c->evacuation);
        c->planner.blackened_before = load_relaxed(&c->heap.blackened);
    }
    /* What is born old can make a cycle global after it was planned, and a young one's runway is far too
     * short. */
    if (y->event.kind == CYCLE_GLOBAL && !y->requested && !c->planner.planned_global)
        plan_for(c, true);
    bool must_be_exact = y->requested || c->world.stopped || c->settings.continuous;
    pacer_begin_cycle(c, gaps_withdraw(&c->heap, must_be_exact ? 0 : c->planner.plan.runway),
                      unplanned_work(y));
}

static size_t room_to_goal(const tn_heap *c) {
    return lesser(heap_free(&c->heap), excess(c->planner.plan.goal, heap_used(&c->heap)));
}

void planner_follow_marking(tn_heap *c) {
    heap *h = &c->heap;
    size_t demand = (size_t)(c->planner.sparse_share * (double)load_relaxed(&c->marking.cycle.bytes));
    size_t reserve = lesser(demand, room_to_goal(c) / 2);
    if (reserve > heap_reserve(h) + h->region_size)
        regions_set_reserve(h, reserve);
}

void planner_old_marked(const cycle *y, uint64_t marked) {
    tn_heap *c = y->collector;
    planner *p = &c->planner;
    const heap *h = &c->heap;
    estimates_learn_old(y, marked);
    p->plan.goal = greater(p->plan.goal, ceiling_of(c));
    store_relaxed(&c->heap.goal, p->plan.goal);

    /* Evacuating any old region means updating all of them, so holes are kept for as much as will be promoted
     * before the next marking, and more while that does not squeeze eden. */
    sizing_input in = measure(c);
    /* A starved heap has no room to evacuate into, and needs the holes now. */
    bool thorough = (y->requested && !y->event.degenerated) || c->settings.continuous;
    size_t live = p->base, room = excess(ceiling_of(c), live);
    double garbage = y->event.kind == CYCLE_FULL ? 1
                     : c->settings.continuous
                         ? 0
                         : sizing_old_garbage(thorough ? heap_capacity(h) : ceiling_of(c), heap_old_used(h));
    select_old_candidates(&c->evacuation, garbage, thorough ? 0 : lesser(sizing_growth(&in, live), live),
                          c->settings.continuous ? 0
                          : thorough             ? live / THOROUGH_GAIN_DIVISOR
                                                 : lesser(room, live) / 6 + stack_burden(c));
}

void planner_learn(const cycle *y, uint64_t marked, const census *exact, const selection *chosen) {
    estimates_learn_cycle(y, marked, exact, chosen);
    planner_plan(y->collector);
}

void planner_inherit(tn_heap *c) {
    planner *p = &c->planner;
    p->inherited = greater(survivors_of(c), recent_live(p));
    p->young_ns = p->young_cpu_ns = p->young_work_ns = p->growth = p->growth_rate = 0;
    p->expected_copy = 0;
    planner_plan(c);
}

void planner_rebase(tn_heap *c) {
    c->planner.base = c->planner.survivors = survivors_of(c);
    planner_plan(c);
}

tenuring_budget planner_budget(const tn_heap *c) {
    const planner *p = &c->planner;
    sizing_input in = measure(c);
    /* Each allowance of growth brings on one marking of the whole heap. What dies in the old generation also
     * takes room from eden until then, and keeps its young targets alive; measured, that is worth about one
     * more cycle. */
    double marking = ns_per_byte(p->mark_cost);
    double old_marking = marking > 0 ? in.whole_ns / (double)(sizing_growth(&in, p->base) + 1) : 0;
    double keeping = marking + ns_per_byte(p->copy_cost) * p->recopied_share;
    return (tenuring_budget){.survivor_room =
                                 excess(heap_capacity(&c->heap), heap_old_used(&c->heap)) / 2 + 1,
                             .mark_cost = marking,
                             .copy_cost = ns_per_byte(p->copy_cost),
                             .keep_cost = keeping,
                             .promote_cost = old_marking + keeping};
}

selection planner_selection(const cycle *y) {
    const tn_heap *c = y->collector;
    const planner *p = &c->planner;
    const heap *h = &c->heap;
    size_t free = heap_free(h), holes = load_relaxed(&h->hole_bytes);
    bool eager = y->requested || c->settings.continuous || c->world.stopped;
    /* The threads go on allocating meanwhile, so leave them a share. */
    size_t room =
        greater(greater(heap_reserve(h), p->plan.goal / 32), (eager ? free : room_to_goal(c)) / 4 * 3);
    sizing_input in = measure(c);
    return (selection){
        .settings = &c->settings,
        .cycle = y->number,
        .room = c->world.stopped ? free : lesser(free, room),
        .hole_room = holes / 4 * 3,
        .fills_holes = !eager && load_relaxed(&h->old_used) > p->base + sizing_growth(&in, p->base) / 2,
        .least_gain =
            eager ? 0 : excess(planner_target(p), heap_old_used(h)) / LEAST_GAIN_DIVISOR + stack_burden(c),
        .least_due = eager ? 0 : stack_burden(c),
        .witness_room = y->wants_witnesses && !c->world.stopped ? planner_target(p) / WITNESS_DIVISOR : 0,
        .takes_old = !c->marking_old};
}
