/* The pacing model, driven through scenarios by the simulator. */
#include "simulator.h"
#include "support.h"

#include "base/system.h"
#include "collector/pacing/time_limit.h"

#include <math.h>
#include <stdlib.h>

#define MB 1048576.0
#define GB (1024 * MB)

#define assert_at_most(value, bound)                                                 \
    do {                                                                             \
        if (!((double)(value) <= (double)(bound)))                                   \
            fail_msg("%s is %g, over %g", #value, (double)(value), (double)(bound)); \
    } while (0)

static simulation sim;

static act server(double live) {
    return (act){.bytes = 30 * live + 500 * MB, .live = live, .speed = 1, .promoted = 0.05, .threads = 1};
}

/* What it does once it has settled. */
static outcome steadily(pacing_limits limits, act a) {
    simulation_start(&sim, limits);
    simulation_run(&sim, a);
    return simulation_run(&sim, a);
}

/* The rest of twice the live data and 16 MiB is for the side tables and the process. */
static void assert_bounded(outcome o, double live) {
    assert_at_most(o.peak, 1.85 * live + 10 * MB);
    assert_at_most(o.most_held_ns * 64 * KIB, 0.7 * MILLISECOND);
}

static void heaps_of_every_size_settle_within_their_goals(void **state) {
    (void)state;
    for (double live = 64 * KIB; live <= 256 * GB; live *= 8) {
        outcome o = steadily(default_limits(), server(live));
        assert_bounded(o, live);
        assert_at_most(o.overshoot, 0.03);
        assert_true(o.whole_markings > 0 && o.cycles > 3 * o.whole_markings);
        outcome again = simulation_run(&sim, server(live));
        assert_at_most(fabs(again.peak / o.peak - 1), 0.05);
        assert_at_most(fabs(again.cpu_share - o.cpu_share), 0.05);
    }
}

static void with_nothing_promoted_the_trigger_converges(void **state) {
    (void)state;
    act a = server(100 * MB);
    a.promoted = 0;
    outcome o = steadily(default_limits(), a);
    assert_at_most(o.most_trigger - o.least_trigger, 0.001 * o.most_trigger);
    assert_int_equal(o.whole_markings, 0);
    assert_at_most(o.held_ns[0], 0);
}

static void the_heap_follows_steps_and_ramps_in_the_live_data(void **state) {
    (void)state;
    for (int ramps = 0; ramps < 2; ramps++) {
        steadily(default_limits(), server(50 * MB));
        act up = server(800 * MB);
        up.ramps = ramps;
        outcome o = simulation_run(&sim, up);
        assert_bounded(o, 800 * MB);
        assert_at_most(o.overshoot, 0.1);
        act down = server(20 * MB);
        down.bytes = 20 * GB;
        simulation_run(&sim, down);
        assert_bounded(simulation_run(&sim, server(20 * MB)), 20 * MB);
    }
}

static void a_burst_after_quiet_stays_within_the_goal(void **state) {
    (void)state;
    for (int ramps = 0; ramps < 2; ramps++) {
        act trickle = server(200 * MB), burst = trickle;
        trickle.speed = 0.001;
        burst.speed = ramps ? 0.001 : 2;
        burst.end_speed = 2;
        burst.threads = 4;
        outcome quiet = steadily(default_limits(), trickle), busy = simulation_run(&sim, burst);
        assert_at_most(quiet.peak, 1.3 * 200 * MB);
        assert_bounded(busy, 200 * MB);
        assert_at_most(busy.overshoot, 0.03);
    }
}

static void a_light_thread_pays_no_more_than_its_share(void **state) {
    (void)state;
    act a = server(200 * MB);
    a.promoted = 0.5;
    a.threads = 6;
    a.light_threads = 2;
    outcome o = steadily(default_limits(), a);
    assert_at_most(0.1, o.held_ns[0]);
    assert_at_most(o.held_ns[1], o.held_ns[0] / 2);
    assert_bounded(o, a.live);
}

static void more_threads_than_processors_stay_within_the_goal(void **state) {
    (void)state;
    act a = server(100 * MB);
    a.bytes /= 4;
    a.threads = MOST_SIMULATED_THREADS;
    outcome o = steadily(default_limits(), a);
    assert_bounded(o, a.live);
    assert_at_most(o.overshoot, 0.03);
}

static void work_that_cannot_be_shared_is_waited_for(void **state) {
    (void)state;
    act a = server(100 * MB);
    a.promoted = 0.5;
    a.serial = true;
    outcome o = steadily(default_limits(), a);
    assert_bounded(o, a.live);
    assert_at_most(o.overshoot, 0.1);
}

static void a_quota_only_slows_the_process(void **state) {
    (void)state;
    act a = server(200 * MB);
    a.threads = 4;
    a.promoted = 0.2;
    outcome free_running = steadily(default_limits(), a);
    a.frozen = 0.75;
    outcome throttled = steadily(default_limits(), a);
    assert_bounded(throttled, a.live);
    assert_at_most(throttled.overshoot, 0.03);
    assert_at_most(throttled.held_ns[0], 1.5 * free_running.held_ns[0]);
}

static void a_long_marking_runs_beside_young_cycles(void **state) {
    (void)state;
    pacing_limits limits = default_limits();
    limits.processors = 2;
    act a = server(GB);
    a.promoted = 0.02;
    outcome o = steadily(limits, a);
    assert_true(o.background_markings > 0 && o.background_markings == o.whole_markings);
    assert_at_most(o.held_ns[0], 0.01);
}

static void cost_rises_smoothly_as_a_leak_nears_the_limit(void **state) {
    (void)state;
    pacing_limits limits = default_limits();
    limits.max_heap = 1024 * MIB;
    double cost = steadily(limits, server(500 * MB)).cpu_per_byte;
    for (double room = 400 * MB; room > 20 * MB; room *= 0.75) {
        act leak = server(GB - room);
        leak.ramps = true;
        outcome o = simulation_run(&sim, leak);
        assert_at_most(o.peak, 1.001 * GB);
        assert_at_most(o.cpu_per_byte, 1.6 * cost);
        assert_at_most(cost, 1.1 * o.cpu_per_byte);
        cost = o.cpu_per_byte;
    }
}

static void a_soft_limit_holds_until_it_would_take_half_the_time(void **state) {
    (void)state;
    act a = server(400 * MB);
    a.promoted = 0.03;
    pacing_limits limits = default_limits();
    assert_at_most(520 * MB, steadily(limits, a).peak);
    limits.soft_max_heap = 500 * MIB;
    assert_at_most(steadily(limits, a).peak, 505 * MB);
    for (a.threads = 1; a.threads <= 8; a.threads *= 2) {
        for (limits.soft_max_heap = 410 * MIB; limits.soft_max_heap > 100 * MIB; limits.soft_max_heap /= 2) {
            outcome o = steadily(limits, a);
            assert_at_most(o.cpu_share, 0.5);
            assert_at_most(o.peak, 520 * MB);
        }
    }
}

static void a_small_heap_is_as_large_as_its_traffic_needs(void **state) {
    (void)state;
    act a = {.bytes = 200 * MB, .live = MB / 2, .speed = 0.002, .threads = 1};
    assert_at_most(steadily(default_limits(), a).peak, 2.25 * MB);
    a.speed = 2;
    assert_at_most(steadily(default_limits(), a).cpu_share, 0.1);
}

static void a_deeper_stack_earns_the_room_to_cost_no_more(void **state) {
    (void)state;
    act a = {.bytes = 40 * GB, .live = MB, .speed = 1, .threads = 1, .stacks = 64 * MB};
    double shallow = steadily(default_limits(), a).cpu_per_byte;
    a.stacks = GB;
    assert_at_most(steadily(default_limits(), a).cpu_per_byte, 1.25 * shallow);
}

static double between(unsigned *seed, double low, double high) {
    return low * pow(high / low, (double)rand_r(seed) / RAND_MAX);
}

/* The tolerance is for a run holding a whole number of markings, and for a heap with so little room that a
 * global cycle passes its goal. */
static void more_headroom_never_costs_time_nor_less_memory(void **state) {
    (void)state;
    for (unsigned first = 1; first <= 40; first++) {
        unsigned seed = first;
        pacing_limits limits = default_limits();
        limits.processors = (unsigned)between(&seed, 1, 17);
        limits.headroom = between(&seed, 0.01, 2);
        act a = server(between(&seed, MB, 4 * GB));
        a.speed = between(&seed, 0.05, 3);
        a.promoted = between(&seed, 0.03, 0.6);
        a.threads = (unsigned)between(&seed, 1, 9);
        outcome less = steadily(limits, a);
        limits.headroom *= between(&seed, 1.2, 4);
        outcome more = steadily(limits, a);
        if (more.cpu_per_byte > 1.05 * less.cpu_per_byte || less.peak > 1.05 * more.peak)
            fail_msg("seed %u: %g ns a byte and %g bytes, and with more headroom %g and %g", first,
                     less.cpu_per_byte, less.peak, more.cpu_per_byte, more.peak);
    }
}

static void every_step_of_headroom_counts(void **state) {
    (void)state;
    pacing_input in = {.limits = default_limits(), .live = 1024 * MIB};
    uint64_t ceiling = 0;
    for (int percent = 1; percent <= 20; percent++) {
        in.limits.headroom = percent / 100.0;
        assert_true(pacing_decide(&in).ceiling > ceiling);
        ceiling = pacing_decide(&in).ceiling;
    }
}

static void memory_that_objects_pass_over_comes_out_of_eden_for_a_while(void **state) {
    (void)state;
    pacing_input in = {.limits = default_limits(), .ns_per_work = 1, .threads = 1};
    in.live = in.survivors = in.base = in.retained = 100 * MIB;
    pacing_sample busy = {.running_ns = 1e6, .allocated = 1e7, .cpu_ns = 1e7}, fragmented = busy;
    fragmented.passed_over = 10 * MB;
    pacing_learn(&in.young, &busy);
    pacing_plan before = pacing_decide(&in);
    pacing_learn(&in.young, &fragmented);
    assert_int_equal(pacing_decide(&in).cycle.to, before.cycle.to - 10 * MIB);
    assert_int_equal(pacing_decide(&in).commit_goal, before.commit_goal);
    for (int cycle = 0; cycle < 50; cycle++)
        pacing_learn(&in.young, &busy);
    assert_at_most(before.cycle.to - pacing_decide(&in).cycle.to, 0.1 * MB);
}

static void workers_take_the_idle_processors_or_a_quarter(void **state) {
    (void)state;
    pacing_limits limits = {.processors = 128, .most_workers = 32};
    assert_int_equal(pacing_workers(&limits, 40), 32);
    limits.processors = 16;
    assert_int_equal(pacing_workers(&limits, 6), 10);
    assert_int_equal(pacing_workers(&limits, 500), 4);
    limits.uses_all_workers = true;
    assert_int_equal(pacing_workers(&limits, 500), 32);
}

/* Just after a whole marking, with survivors that grow slowly. */
static pacing_input after_a_marking(void) {
    const uint64_t live = 100 * MIB;
    return (pacing_input){.limits = default_limits(),
                          .young = {.allocation_rate = 1, .growth_rate = 0.01, .cpu_ns = 5e6, .work = 1e7},
                          .old_cpu_ns = 5e7,
                          .ns_per_work = 0.5,
                          .threads = 1,
                          .live = live,
                          .survivors = live,
                          .base = live,
                          .retained = live,
                          .has_old = true};
}

static void old_runs_are_lent_to_eden_only_at_a_limit_or_where_old_markings_are_cheap(void **state) {
    (void)state;
    pacing_input in = after_a_marking();
    in.limits.headroom = 0.3;
    in.young.cpu_ns = 1e5;
    in.retained = pacing_decide(&in).ceiling;
    in.old_runs = in.retained - in.live;
    assert_int_equal(pacing_decide(&in).lent, 0);
    assert_true(pacing_decide(&in).cycle.from > in.retained);

    pacing_input hard = in, soft = in, cheap = in;
    hard.limits.max_heap = soft.limits.soft_max_heap = in.retained;
    cheap.old_cpu_ns = in.young.cpu_ns;
    assert_int_equal(pacing_decide(&hard).lent, in.old_runs);
    assert_int_equal(pacing_decide(&soft).lent, in.old_runs);
    assert_int_equal(pacing_decide(&cheap).lent, in.old_runs);
    cheap.retained = in.live + MIB;
    assert_int_equal(pacing_decide(&cheap).lent, 0);
}

static void free_runs_are_wanted_for_the_growth_that_can_fill_them(void **state) {
    (void)state;
    pacing_input in = after_a_marking();
    pacing_plan plan = pacing_decide(&in);
    assert_in_range(plan.wanted_runs, plan.growth / 4 * 5, (plan.ceiling - in.live) / 3 * 2);
    in.large_share = 0.9;
    assert_at_most(pacing_decide(&in).wanted_runs, (double)plan.growth / 4);
}

static void slow_callbacks_are_waited_for_at_a_small_backlog(void **state) {
    (void)state;
    const uint64_t room = 16 * MIB;
    assert_at_most(100 * MILLISECOND, pacing_backlog_wait_ns(MIB, 3 * room, room));
    assert_at_most(100 * MILLISECOND, pacing_backlog_patience_ns(3 * room, room));
    assert_at_most(pacing_backlog_wait_ns(64, 2 * room, room), 10 * MICROSECOND);
    assert_at_most(pacing_backlog_patience_ns(40 * room, room), 2000 * MILLISECOND);
}

/* Returns whether the limit of 90% is exceeded after a further stretch at this share. */
static bool spend(time_limit *limit, cpu_clocks *clocks, unsigned milliseconds, double share) {
    bool exceeded = false;
    for (; milliseconds; milliseconds -= 100) {
        clocks->wall_ns += 100 * MILLISECOND;
        clocks->process_ns += 200 * MILLISECOND;
        clocks->collection_ns += (uint64_t)(share * 200 * MILLISECOND);
        exceeded = time_limit_is_exceeded(limit, 0.9, *clocks);
    }
    return exceeded;
}

static void the_time_limit_needs_two_seconds_on_end(void **state) {
    (void)state;
    time_limit limit = {0};
    cpu_clocks clocks = {0};
    assert_false(spend(&limit, &clocks, 10000, 0.85));
    assert_false(spend(&limit, &clocks, 1900, 0.95));
    assert_true(spend(&limit, &clocks, 100, 0.95));
    assert_true(spend(&limit, &clocks, 60000, 0.99));
    assert_false(spend(&limit, &clocks, 1000, 0.5));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(heaps_of_every_size_settle_within_their_goals),
        cmocka_unit_test(with_nothing_promoted_the_trigger_converges),
        cmocka_unit_test(the_heap_follows_steps_and_ramps_in_the_live_data),
        cmocka_unit_test(a_burst_after_quiet_stays_within_the_goal),
        cmocka_unit_test(a_light_thread_pays_no_more_than_its_share),
        cmocka_unit_test(more_threads_than_processors_stay_within_the_goal),
        cmocka_unit_test(work_that_cannot_be_shared_is_waited_for),
        cmocka_unit_test(a_quota_only_slows_the_process),
        cmocka_unit_test(a_long_marking_runs_beside_young_cycles),
        cmocka_unit_test(cost_rises_smoothly_as_a_leak_nears_the_limit),
        cmocka_unit_test(a_soft_limit_holds_until_it_would_take_half_the_time),
        cmocka_unit_test(a_small_heap_is_as_large_as_its_traffic_needs),
        cmocka_unit_test(a_deeper_stack_earns_the_room_to_cost_no_more),
        cmocka_unit_test(more_headroom_never_costs_time_nor_less_memory),
        cmocka_unit_test(every_step_of_headroom_counts),
        cmocka_unit_test(memory_that_objects_pass_over_comes_out_of_eden_for_a_while),
        cmocka_unit_test(workers_take_the_idle_processors_or_a_quarter),
        cmocka_unit_test(old_runs_are_lent_to_eden_only_at_a_limit_or_where_old_markings_are_cheap),
        cmocka_unit_test(free_runs_are_wanted_for_the_growth_that_can_fill_them),
        cmocka_unit_test(slow_callbacks_are_waited_for_at_a_small_backlog),
        cmocka_unit_test(the_time_limit_needs_two_seconds_on_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
