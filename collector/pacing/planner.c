#include "collector/pacing/planner.h"

#include "base/fault.h"
#include "heap/free_space.h"
#include "heap/regions.h"

#include <math.h>

/* Until they are measured. */
#define ASSUMED_NS_PER_WORK 0.5
#define ASSUMED_WORK_PER_BYTE 1.0

/* Where work is slower still, assists and waits take longer, and the heap stays near its goal. */
#define MOST_NS_PER_WORK 2.0

#define ROOM_PER_THREAD (4 * KIB)
#define LEAST_BUFFER_LIMIT (8 * KIB)
#define PROFILE_LEAST_INTERVAL (4 * MIB)

enum {
    PROFILE_CYCLES_PER_LIVE = 4, /* while the program allocates as much as it has alive */
    STALE_COST_DIVISOR = 100,    /* of the time, for marking an old generation that is not growing */
    STALE_OLD_DELAYS = 12,       /* uncommit delays after which it is marked whatever the cost */
    SOFT_MARGIN_DIVISOR = 8, /* of a soft limit, for the side tables and what a cycle takes past its goal */
    LEAST_ROOM_REGIONS = 6,
    BYTES_PER_STACK_WORD = 32,
    BUFFERS_PER_EDEN = 16,      /* for each running thread */
    LEAST_GAIN_DIVISOR = 32,    /* of the young generation's size */
    THOROUGH_GAIN_DIVISOR = 64, /* of the live data, all of which an old evacuation must update */
};

/* Each word on a stack costs a cycle as much as a small object does, and an evacuation as much again. */
static size_t stack_burden(const planner *planner) {
    return align_down(planner->marking->word_count * BYTES_PER_STACK_WORD, planner->heap->region_size);
}

size_t planner_soft_aim(const planner *planner) {
    size_t limit = options_soft_limit(planner->settings);
    return limit < heap_capacity(planner->heap) ? limit - limit / SOFT_MARGIN_DIVISOR : limit;
}

static pacing_limits limits_of(const planner *planner, size_t retained) {
    const options *settings = planner->settings;
    pacing_limits limits = control_worker_limits(planner->control);
    limits.min_heap = settings->min_heap;
    limits.soft_max_heap = planner_soft_aim(planner);
    limits.max_heap = heap_capacity(planner->heap);
    limits.headroom = settings->headroom;
    limits.least_room = LEAST_ROOM_REGIONS * planner->heap->region_size + planner->threads * ROOM_PER_THREAD;
    if (settings->profile[0])
        limits.most_eden = greater(PROFILE_LEAST_INTERVAL, retained / PROFILE_CYCLES_PER_LIVE);
    return limits;
}

/* A busy program that promotes nothing may still have dropped its old data. */
static bool is_stale(const planner *planner, const pacing_input *in) {
    uint64_t delay = greater(planner->settings->uncommit_delay_ms, 1000) * MILLISECOND;
    uint64_t affordable = greater(delay / 2, (uint64_t)(STALE_COST_DIVISOR * in->old_cpu_ns));
    return (in->retained > planner->settings->min_heap || planner_awaits_deaths(planner)) &&
           now_ns() - planner->estimates.old_marked_at > lesser(affordable, STALE_OLD_DELAYS * delay);
}

static pacing_input measure(const planner *planner) {
    const estimates *recent = &planner->estimates;
    const heap *h = planner->heap;
    size_t released = heap_released(h, GENERATION_OLD), runs = heap_free_runs(h, GENERATION_OLD);
    size_t retained = excess(load_relaxed(&h->old_used), released) + recent->young_live + recent->young_waste;
    size_t survivors = survivors_of(recent), candidates = old_candidates_live(planner->evacuation);
    /* Half of the growth is taken to be alive. */
    double to_mark = (double)recent->old_live + (double)excess(survivors, recent->base) / 2;
    double ns_per_work = cost_or(recent->work_ns, ASSUMED_NS_PER_WORK);
    double work_per_byte = cost_or(recent->whole_work, ASSUMED_WORK_PER_BYTE);
    pacing_input in = {
        .limits = limits_of(planner, retained),
        .young = recent->young,
        .old_cpu_ns = to_mark * cost_or(recent->whole_ns, cost_or(recent->mark_ns, ns_per_work)),
        .old_work = to_mark * work_per_byte,
        .ns_per_work = fmin(ns_per_work, MOST_NS_PER_WORK),
        .threads = pacer_threads(planner->pacer),
        .live = recent_live(recent),
        .shared = planner->inherited,
        .stacks = planner->stacks,
        .roots = planner->roots->slots * WORD,
        .survivors = survivors,
        .base = recent->base,
        .retained = retained,
        .old_runs = candidates ? 0 : excess(runs, released), /* evacuation will make room instead */
        .fresh = excess(heap_used(h), released + heap_free_runs(h, GENERATION_YOUNG) + retained),
        .old_to_copy = excess(candidates, runs / 2),
        .external_live = recent->external_young + recent->external_old,
        .external_growth = excess(recent->external_filed, recent->external_old),
        .large_share = (double)load_relaxed(&h->large_used) / (double)(heap_used(h) + 1),
        .has_old = heap_old_used(h),
        .marking_old = planner->marking_old,
        .old_work_done = (double)planner->old_work_done};
    in.must_mark_old = is_stale(planner, &in);
    in.must_be_global = in.has_old && load_relaxed(&planner->pacer->short_of_room);
    return in;
}

static pacing_plan plan_now(const planner *planner) {
    pacing_input in = measure(planner);
    return pacing_decide(&in);
}

next_cycle planner_next(const planner *planner) {
    bool marks_without_rest = planner->settings->continuous && heap_old_used(planner->heap) &&
                              !old_candidates_live(planner->evacuation);
    if (!planner->marking_old && (fault_wants_old_marking() || marks_without_rest))
        return NEXT_BOOTSTRAP;
    return plan_now(planner).kind;
}

static void put_in_force(planner *planner, bool must_be_global) {
    heap *h = planner->heap;
    pacing_input in = measure(planner);
    in.must_be_global |= must_be_global;
    planner->plan = pacing_decide(&in);
    const pacing_plan *plan = &planner->plan;

    store_relaxed(&h->lends_old_runs, plan->lent > 0);
    store_relaxed(&h->reusable, (int64_t)(heap_free_runs(h, GENERATION_YOUNG) + plan->lent));
    regions_set_reserve(h, align_down(plan->reserve + h->region_size / 2, h->region_size));
    store_relaxed(&h->commit_goal, plan->commit_goal);
    size_t eden = excess(plan->cycle.from + plan->lent, in.retained);
    size_t buffer = eden / BUFFERS_PER_EDEN / greater(in.threads, 1);
    store_relaxed(&h->buffer_limit, lesser(greater(buffer, LEAST_BUFFER_LIMIT), h->region_size));

    double slowness = fmax(cost_or(planner->estimates.work_ns, ASSUMED_NS_PER_WORK) / MOST_NS_PER_WORK, 1);
    pacer_plan(planner->pacer, plan, in.ns_per_work, slowness,
               planner->estimates.external_young + planner->estimates.external_filed);
    store_relaxed(&planner->external->room, plan->external_room);
    store_relaxed(&h->expected_peak, lesser(plan->cycle.to, planner_expected_peak(planner)));
}

/* Sets the reserve, the trigger and the pace from the heap as it is now. */
static void plan_next_cycle(planner *planner) {
    pacing_plan plan = plan_now(planner);
    free_space_release_spare(planner->heap, GENERATION_OLD, plan.kept_old_runs);
    free_space_release_spare(planner->heap, GENERATION_YOUNG, plan.kept_young_runs);
    put_in_force(planner, /*must_be_global=*/false);
    control_forget_wanted_cycle(planner->control);
}

static bool has_time_limit(const planner *planner) {
    return planner->settings->gc_time_limit > 0 && planner->plan.ceiling >= heap_capacity(planner->heap);
}

static void forget_time_limit(planner *planner) {
    planner->time_limit = (time_limit){0};
    store_relaxed(&planner->pacer->refusal, 0);
}

void planner_init(planner *planner, const stalls *stalls) {
    estimates_init(&planner->estimates, planner->settings, planner->heap, planner->evacuation, stalls);
}

void planner_start(planner *planner) {
    estimates_start(&planner->estimates);
    plan_next_cycle(planner);
}

/* Before the pacer starts to count afresh. */
static void count_old_work(planner *planner) {
    planner->old_work_done =
        planner->marking_old ? planner->old_work_done + pacer_old_work(planner->pacer) : 0;
}

void planner_revise(planner *planner) {
    count_old_work(planner);
    put_in_force(planner, /*must_be_global=*/false);
    if (!has_time_limit(planner))
        forget_time_limit(planner);
}

void planner_before_marking(planner *planner, const cycle_plan *plan) {
    estimates_begin_marking(&planner->estimates, plan);
    count_old_work(planner);
    planner->marking_old |= plan->starts_old;
    if (plan_traces(plan) & REGION_TRACED_OLD)
        forget_old_candidates(planner->evacuation);
    /* A request, or what is born old, can make a cycle global after it was planned as a young one. */
    if (plan->kind == CYCLE_GLOBAL && planner->plan.kind != NEXT_GLOBAL)
        put_in_force(planner, /*must_be_global=*/true);
    pacer_begin_cycle(planner->pacer);
}

void planner_at_snapshot(planner *planner, size_t threads) {
    planner->threads = threads;
}

static size_t room_to_goal(const planner *planner) {
    return lesser(heap_free(planner->heap), excess(planner->plan.ceiling, heap_footprint(planner->heap)));
}

void planner_during_marking(planner *planner) {
    heap *h = planner->heap;
    size_t demand =
        (size_t)(planner->estimates.sparse_share * (double)load_relaxed(&planner->marking->cycle.bytes));
    size_t reserve = lesser(demand, room_to_goal(planner) / 2);
    if (reserve > heap_reserve(h) + h->region_size)
        regions_set_reserve(h, reserve);
}

void planner_after_tracing(planner *planner, unsigned collects, size_t saved) {
    planner->estimates.saved = saved;
    estimates_learn_external(&planner->estimates, planner->weak_roots, collects);
}

/* The share of garbage that makes an old region worth evacuating: less as the heap fills. */
static double least_old_garbage(const heap *h, size_t size) {
    return fmax(0.5 * (double)excess(size, heap_old_used(h)) / (double)size, 0.05);
}

/* Evacuating any old region means updating all of them, so free runs are kept for as much as will be promoted
 * before the next marking, and more while that does not squeeze eden. */
static void choose_old_candidates(planner *planner, const pacing_plan *sized, bool thorough) {
    const heap *h = planner->heap;
    size_t live = planner->estimates.base, room = excess(sized->ceiling, live);
    if (planner->settings->continuous)
        select_old_candidates(planner->evacuation, /*least_garbage=*/0, /*runs_wanted=*/0, /*least_gain=*/0);
    else if (thorough)
        select_old_candidates(planner->evacuation, least_old_garbage(h, heap_capacity(h)), /*runs_wanted=*/0,
                              live / THOROUGH_GAIN_DIVISOR);
    else
        select_old_candidates(planner->evacuation, least_old_garbage(h, sized->ceiling),
                              lesser(sized->wanted_runs, live),
                              lesser(room, live) / 6 + stack_burden(planner));
}

/* Only a marking of the whole heap can show that the program has not made room, and so refuse it more. */
static void check_time_limit(planner *planner, bool marked_all) {
    pacer *pacer = planner->pacer;
    if (!has_time_limit(planner))
        forget_time_limit(planner);
    else if (!time_limit_is_exceeded(
                 &planner->time_limit, planner->settings->gc_time_limit,
                 (cpu_clocks){now_ns(), process_cpu_ns(), load_relaxed(&pacer->gang->cpu_ns)}))
        store_relaxed(&pacer->refusal, 0);
    else if (marked_all)
        store_relaxed(&pacer->refusal, now_ns());
}

void planner_after_old_marking(planner *planner, const cycle_plan *plan, const cycle_record *record,
                               uint64_t marked) {
    planner->marking_old = false;
    store_relaxed(&planner->pacer->short_of_room, false);
    estimates_learn_old(&planner->estimates, plan, record, marked);
    pacing_plan sized = plan_now(planner);
    planner->plan.ceiling = greater(planner->plan.ceiling, sized.ceiling);
    store_relaxed(&planner->heap->commit_goal, greater(planner->plan.commit_goal, sized.commit_goal));
    /* A starved heap has no room to evacuate into, and needs the free runs now. */
    if (plan->kind == CYCLE_FULL)
        select_old_candidates(planner->evacuation, /*least_garbage=*/1, /*runs_wanted=*/0, /*least_gain=*/0);
    else
        choose_old_candidates(planner, &sized, plan->requested && !record->event.degenerated);
    if (plan->kind != CYCLE_GLOBAL) {
        estimates_rebase(&planner->estimates);
        plan_next_cycle(planner);
        check_time_limit(planner, /*marked_all=*/true);
    }
}

void planner_after_cycle(planner *planner, const cycle_plan *plan, const cycle_record *record,
                         const cycle_outcome *outcome) {
    estimates *recent = &planner->estimates;
    planner->stacks = greater(pacer_take_stacks(planner->pacer), stack_burden(planner));
    estimates_learn_cycle(recent, plan, record, outcome, pacer_threads(planner->pacer));
    plan_next_cycle(planner);
    check_time_limit(planner, plan->kind == CYCLE_GLOBAL || !recent->old_at_start);
}

void planner_inherit(planner *planner) {
    planner->inherited = greater(survivors_of(&planner->estimates), recent_live(&planner->estimates));
    planner->estimates.young = (pacing_forecast){0};
    forget_time_limit(planner);
    plan_next_cycle(planner);
}

tenuring_budget planner_budget(const planner *planner) {
    const estimates *recent = &planner->estimates;
    pacing_input in = measure(planner);
    /* All that is alive is marked each time that the survivors have grown by their share. The price is not
     * taken from the old generation alone, whose size follows from the very choices that it is to guide. */
    double marking = cost_or(recent->mark_ns, 0), copying = cost_or(recent->copy_ns, 0);
    double markings = (double)(in.base + 1) / (double)(pacing_decide(&in).growth + 1);
    return (tenuring_budget){.survivor_room =
                                 excess(heap_capacity(planner->heap), heap_old_used(planner->heap)) / 2 + 1,
                             .mark_cost = marking,
                             .copy_cost = copying,
                             .promote_cost = markings * cost_or(recent->whole_ns, marking)};
}

selection planner_selection(const planner *planner, const cycle_plan *plan) {
    const estimates *recent = &planner->estimates;
    const heap *h = planner->heap;
    size_t free = heap_free(h), runs = heap_free_runs(h, GENERATION_OLD);
    bool eager = plan->requested || planner->settings->continuous || planner->world->stopped;
    /* The threads go on allocating meanwhile, so leave them a share. */
    size_t room = greater(greater(heap_reserve(h), planner->plan.ceiling / 32),
                          (eager ? free : room_to_goal(planner)) / 4 * 3);
    return (selection){
        .settings = planner->settings,
        .room = planner->world->stopped ? free : lesser(free, room),
        .run_room = runs / 4 * 3,
        .fills_runs = !eager && load_relaxed(&h->old_used) > recent->base + plan_now(planner).growth / 2,
        .least_gain = eager ? 0
                            : excess(planner_expected_peak(planner), heap_old_used(h)) / LEAST_GAIN_DIVISOR +
                                  stack_burden(planner),
        .least_due = eager ? 0 : stack_burden(planner),
        .takes_old = !planner->marking_old};
}
