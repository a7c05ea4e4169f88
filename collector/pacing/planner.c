#include "collector/pacing/planner.h"

#include "base/fault.h"
#include "heap/free_space.h"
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
    DELAYED_DIVISOR = 64        /* of the heap's size */
};

static sizing_bounds bounds_of(const planner *planner) {
    return (sizing_bounds){planner->settings->min_heap, heap_capacity(planner->heap),
                           planner->settings->headroom};
}

/* Each word on a stack costs a cycle as much as a small object does, and an evacuation as much again. */
static size_t stack_burden(const planner *planner) {
    return align_down(planner->marking->word_count * BYTES_PER_STACK_WORD, planner->heap->region_size);
}

static size_t soft_max_of(const planner *planner) {
    sizing_bounds bounds = bounds_of(planner);
    return sizing_soft_max(&bounds, recent_live(&planner->estimates));
}

static size_t least_room_beside(const planner *planner, size_t retained) {
    return greater(retained / LEAST_ROOM_DIVISOR, LEAST_ROOM_REGIONS * planner->heap->region_size) +
           planner->threads * ROOM_PER_THREAD;
}

static size_t retained_with_runs(const planner *planner) {
    const heap *h = planner->heap;
    return excess(load_relaxed(&h->old_used), load_relaxed(&h->released)) + planner->estimates.young_live +
           planner->estimates.young_waste;
}

/* The old generation's free runs are kept for promotion, unless they leave eden no room. That happens when
 * its objects cannot be moved together. */
static size_t runs_to_lend(const planner *planner) {
    const heap *h = planner->heap;
    size_t retained = retained_with_runs(planner), least = least_room_beside(planner, retained);
    size_t runs = excess(heap_free_runs(h, GENERATION_OLD), load_relaxed(&h->released));
    return excess(soft_max_of(planner), retained) < least && runs > least &&
                   !old_candidates_live(planner->evacuation)
               ? runs
               : 0;
}

static sizing_input measure(const planner *planner) {
    const estimates *recent = &planner->estimates;
    const heap *h = planner->heap;
    size_t retained = excess(retained_with_runs(planner), runs_to_lend(planner));
    double marking = ns_per_byte(recent->whole_cost.bytes > 0 ? recent->whole_cost : recent->mark_cost);
    size_t to_mark = recent->old_live + excess(survivors_of(&planner->estimates), recent->base) / 2;
    return (sizing_input){
        .bounds = bounds_of(planner),
        .live = recent_live(recent),
        .shared = planner->inherited,
        .retained = retained,
        .occupied = excess(heap_occupied(h), heap_reserve(h)),
        .least_room = least_room_beside(planner, retained),
        .expected_copy = recent->expected_copy + excess(old_candidates_live(planner->evacuation),
                                                        heap_free_runs(h, GENERATION_OLD) / 2),
        .eden_limit = planner->settings->profile[0]
                          ? greater(PROFILE_LEAST_INTERVAL, retained / PROFILE_CYCLES_PER_LIVE)
                          : 0,
        .allocation_rate = recent->allocation_rate,
        .growth_rate = recent->growth_rate,
        .young_ns = recent->young_cpu_ns,
        .whole_ns = (marking > 0 ? marking : ASSUMED_MARKING) * (double)to_mark,
        .cycle_ns = recent->young_ns,
        .has_idle_cpu = planner->world->running < planner->settings->gc_threads ||
                        !planner->control->fits_workers_to_idle_cpus};
}

/* A busy program that promotes nothing may still have dropped its old data. */
static bool is_stale(const planner *planner, const sizing_input *in) {
    uint64_t delay = greater(planner->settings->uncommit_delay_ms, 1000) * MILLISECOND;
    uint64_t affordable = greater(delay / 2, (uint64_t)(STALE_COST_DIVISOR * in->whole_ns));
    return (in->retained > planner->settings->min_heap || weak_roots_have_callbacks(planner->weak_roots)) &&
           now_ns() - planner->estimates.old_marked_at > lesser(affordable, STALE_OLD_DELAYS * delay);
}

/* A global cycle does least work, and no dead old object can keep a young one alive through it. But nothing
 * is freed while it marks. So if it would outlast its runway, and takes much longer than a young cycle, the
 * old generation is marked in the background instead, early enough for promotion to go on meanwhile. */
next_cycle planner_next(const planner *planner) {
    const estimates *recent = &planner->estimates;
    sizing_input in = measure(planner);
    double left =
        (double)(recent->base + sizing_growth(&in, recent->base)) - (double)survivors_of(&planner->estimates);
    if (excess(soft_max_of(planner), in.retained) < in.least_room &&
        survivors_of(&planner->estimates) > recent->base + in.least_room / 4)
        return NEXT_GLOBAL;
    if (planner->marking_old)
        return NEXT_YOUNG;
    if (fault_wants_old_marking() || (planner->settings->continuous && heap_old_used(planner->heap) &&
                                      !old_candidates_live(planner->evacuation)))
        return NEXT_BOOTSTRAP;
    if (!heap_old_used(planner->heap)) /* then a young cycle marks everything */
        return NEXT_YOUNG;
    in.is_global = true;
    in.cycle_ns += in.whole_ns;
    bool background = in.allocation_rate * in.cycle_ns > (double)sizing_plan(&in).runway &&
                      in.whole_ns > BACKGROUND_CYCLES * recent->young_cpu_ns && left > recent->growth;
    if (!is_stale(planner, &in) &&
        left > (background ? BACKGROUND_CYCLES * recent->growth : recent->growth / 2))
        return NEXT_YOUNG;
    return background ? NEXT_BOOTSTRAP : NEXT_GLOBAL;
}

static void plan_for(planner *planner, bool global) {
    const estimates *recent = &planner->estimates;
    heap *h = planner->heap;
    size_t lent = runs_to_lend(planner);
    store_relaxed(&h->lends_old_runs, lent > 0);
    store_relaxed(&h->reusable, (int64_t)(heap_free_runs(h, GENERATION_YOUNG) + lent));
    sizing_input in = measure(planner);
    in.is_global = global;
    in.cycle_ns += global ? in.whole_ns : 0;
    planner->sizing = sizing_plan(&in);
    planner->sized_for_global = global;
    regions_set_reserve(h, align_down(planner->sizing.reserve + h->region_size / 2, h->region_size));
    pacer_plan(planner->pacer, &planner->sizing,
               (uint64_t)(recent->young_work_ns + (global ? in.whole_ns : 0)),
               planner->marking_old ? (uint64_t)in.whole_ns / BACKGROUND_CYCLES + 1 : 0, in.has_idle_cpu);
    size_t buffer =
        excess(planner->sizing.trigger, in.retained) / BUFFERS_PER_EDEN / greater(planner->world->running, 1);
    store_relaxed(&h->goal, planner->sizing.goal);
    store_relaxed(&h->buffer_limit, lesser(greater(buffer, LEAST_BUFFER_LIMIT), h->region_size));
    store_relaxed(&planner->sample_interval,
                  planner->settings->profile[0]
                      ? PROFILE_SAMPLE_INTERVAL
                      : greater(LEAST_SAMPLE_INTERVAL, planner_expected_peak(planner) / SAMPLES_PER_HEAP));
}

/* Sets the reserve, the trigger and the pace from the heap as it is now. */
static void plan_next_cycle(planner *planner) {
    sizing_input in = measure(planner);
    free_space_release(planner->heap, GENERATION_OLD, sizing_growth(&in, planner->estimates.base));
    plan_for(planner, planner->estimates.learnt_at && planner_next(planner) == NEXT_GLOBAL);
    control_forget_wanted_cycle(planner->control);
}

void planner_init(planner *planner, const options *settings, heap *heap, const world *world,
                  const marking *marking, evacuation *evacuation, weak_root_table *weak_roots,
                  control *control, pacer *pacer, const stalls *stalls) {
    *planner = (struct planner){.settings = settings,
                                .heap = heap,
                                .world = world,
                                .marking = marking,
                                .evacuation = evacuation,
                                .weak_roots = weak_roots,
                                .control = control,
                                .pacer = pacer};
    estimates_init(&planner->estimates, settings, heap, world, evacuation, stalls);
}

void planner_start(planner *planner) {
    plan_next_cycle(planner);
    estimates_start(&planner->estimates);
}

/* Before any cycle has been measured, everything may be alive. And a global cycle that was asked for takes
 * the place of the young one that was planned. */
static uint64_t unplanned_work(const planner *planner, const cycle_plan *plan) {
    if (planner->estimates.young_work_ns <= 0)
        return (uint64_t)(ASSUMED_MARKING * (double)heap_used(planner->heap));
    return plan->kind == CYCLE_GLOBAL && plan->requested ? (uint64_t)measure(planner).whole_ns : 0;
}

void planner_before_marking(planner *planner, const cycle_plan *plan) {
    estimates_begin_marking(&planner->estimates);
    planner->marking_old |= plan->starts_old;
    if (plan_traces(plan) & REGION_TRACED_OLD)
        forget_old_candidates(planner->evacuation);
    /* What is born old can make a cycle global after it was planned, and a young one's runway is far too
     * short. */
    if (plan->kind == CYCLE_GLOBAL && !plan->requested && !planner->sized_for_global)
        plan_for(planner, true);
    pacer_begin_cycle(planner->pacer, unplanned_work(planner, plan));
}

void planner_at_snapshot(planner *planner, size_t threads) {
    planner->threads = threads;
}

static size_t room_to_goal(const planner *planner) {
    return lesser(heap_free(planner->heap), excess(planner->sizing.goal, heap_footprint(planner->heap)));
}

void planner_during_marking(planner *planner) {
    heap *h = planner->heap;
    size_t demand =
        (size_t)(planner->estimates.sparse_share * (double)load_relaxed(&planner->marking->cycle.bytes));
    size_t reserve = lesser(demand, room_to_goal(planner) / 2);
    if (reserve > heap_reserve(h) + h->region_size)
        regions_set_reserve(h, reserve);
}

/* Evacuating any old region means updating all of them, so free runs are kept for as much as will be promoted
 * before the next marking, and more while that does not squeeze eden. */
static void choose_old_candidates(planner *planner, const cycle_plan *plan, bool thorough) {
    const estimates *recent = &planner->estimates;
    const heap *h = planner->heap;
    sizing_input in = measure(planner);
    size_t live = recent->base, room = excess(soft_max_of(planner), live);
    double garbage =
        plan->kind == CYCLE_FULL ? 1
        : planner->settings->continuous
            ? 0
            : sizing_old_garbage(thorough ? heap_capacity(h) : soft_max_of(planner), heap_old_used(h));
    select_old_candidates(planner->evacuation, garbage, thorough ? 0 : lesser(sizing_growth(&in, live), live),
                          planner->settings->continuous ? 0
                          : thorough                    ? live / THOROUGH_GAIN_DIVISOR
                                                        : lesser(room, live) / 6 + stack_burden(planner));
}

void planner_after_old_marking(planner *planner, const cycle_plan *plan, const cycle_record *record,
                               uint64_t marked) {
    planner->marking_old = false;
    estimates_learn_old(&planner->estimates, plan, record, marked);
    planner->sizing.goal = greater(planner->sizing.goal, soft_max_of(planner));
    store_relaxed(&planner->heap->goal, planner->sizing.goal);
    /* A starved heap has no room to evacuate into, and needs the free runs now. */
    choose_old_candidates(planner, plan,
                          (plan->requested && !record->event.degenerated) || planner->settings->continuous);
    if (plan->kind != CYCLE_GLOBAL) {
        estimates_rebase(&planner->estimates);
        plan_next_cycle(planner);
    }
}

void planner_after_cycle(planner *planner, const cycle_plan *plan, const cycle_record *record,
                         const cycle_outcome *outcome) {
    estimates_learn_cycle(&planner->estimates, plan, record, outcome);
    plan_next_cycle(planner);
}

void planner_inherit(planner *planner) {
    planner->inherited = greater(survivors_of(&planner->estimates), recent_live(&planner->estimates));
    estimates_forget_traffic(&planner->estimates);
    plan_next_cycle(planner);
}

tenuring_budget planner_budget(const planner *planner) {
    const estimates *recent = &planner->estimates;
    sizing_input in = measure(planner);
    /* The whole heap is marked each time that the survivors have grown by their share. What
     * dies in the old generation also takes room from eden until then, and keeps its young targets alive;
     * measured, that is worth about one more cycle. */
    double marking = ns_per_byte(recent->mark_cost);
    double old_marking = marking > 0 ? in.whole_ns / (double)(sizing_growth(&in, recent->base) + 1) : 0;
    double keeping = marking + ns_per_byte(recent->copy_cost) * recent->recopied_share;
    return (tenuring_budget){.survivor_room =
                                 excess(heap_capacity(planner->heap), heap_old_used(planner->heap)) / 2 + 1,
                             .mark_cost = marking,
                             .copy_cost = ns_per_byte(recent->copy_cost),
                             .keep_cost = keeping,
                             .promote_cost = old_marking + keeping};
}

selection planner_selection(const planner *planner, const cycle_plan *plan, bool delays_some) {
    const estimates *recent = &planner->estimates;
    const heap *h = planner->heap;
    size_t free = heap_free(h), runs = heap_free_runs(h, GENERATION_OLD);
    bool eager = plan->requested || planner->settings->continuous || planner->world->stopped;
    /* The threads go on allocating meanwhile, so leave them a share. */
    size_t room = greater(greater(heap_reserve(h), planner->sizing.goal / 32),
                          (eager ? free : room_to_goal(planner)) / 4 * 3);
    sizing_input in = measure(planner);
    return (selection){
        .settings = planner->settings,
        .room = planner->world->stopped ? free : lesser(free, room),
        .run_room = runs / 4 * 3,
        .fills_runs =
            !eager && load_relaxed(&h->old_used) > recent->base + sizing_growth(&in, recent->base) / 2,
        .least_gain = eager ? 0
                            : excess(planner_expected_peak(planner), heap_old_used(h)) / LEAST_GAIN_DIVISOR +
                                  stack_burden(planner),
        .least_due = eager ? 0 : stack_burden(planner),
        .delay_room =
            delays_some && !planner->world->stopped ? planner_expected_peak(planner) / DELAYED_DIVISOR : 0,
        .takes_old = !planner->marking_old};
}
