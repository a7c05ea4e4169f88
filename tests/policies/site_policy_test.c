#include "census/census.h"
#include "policies/site_policy.h"
#include "tests/policies/support.h"

#include <math.h>

enum { TRIALS = 20000, KB = 1024, MB = 1 << 20 };

static const site_decision NONE = {0};
static const tenuring_budget UNMEASURED = {0};

/* All of it is alive for so many ages, and then dead. It lies among garbage, and its parent's threshold is 1.
 */
static site_input lasting(unsigned ages, unsigned known) {
    site_input in = {.curve = {.known = known, .record = ages > 0, .scattered = 1},
                     .prices = {.marked = 1, .copied = 2, .promoted = 8, .born_old = 0.2},
                     .limits = {.least = BORN_OLD, .most = MAX_AGE},
                     .inherited = 1};
    for (unsigned age = 0; age < ages; age++)
        in.curve.alive[age] = 1;
    return in;
}

static site_decision decide(site_input in, site_decision previous) {
    return site_policy(&in, previous);
}

static site_decision having_chosen(tenuring_choice choice) {
    return (site_decision){.reason = "earlier", .choice = choice};
}

static void assert_decision(site_decision made, tenuring_choice choice, const char *reason) {
    assert_int_equal(made.choice, choice);
    assert_string_equal(made.reason, reason);
}

static void each_population_gets_its_own_answer(void **state) {
    (void)state;
    site_input records = lasting(TN_AGES, TN_AGES);
    assert_decision(decide(records, NONE), BORN_OLD, "most would be promoted anyway");
    records.limits.least = 0;
    assert_decision(decide(records, NONE), 0, "waiting does not pay");
    assert_decision(decide(lasting(2, TN_AGES), NONE), 2, "waiting pays");
    assert_decision(decide(lasting(2, 2), NONE), 2, "waiting may pay");
    assert_decision(decide(lasting(0, 1), NONE), 1, "none survive");
}

static void without_evidence_a_population_follows_its_parent(void **state) {
    (void)state;
    site_decision made = decide(lasting(TN_AGES, 0), having_chosen(5));
    assert_int_equal(made.choice, 1);
    assert_null(made.reason);
}

static void a_caller_stands_apart_only_if_that_is_worth_the_dispatch(void **state) {
    (void)state;
    site_input in = lasting(TN_AGES, TN_AGES);
    in.dispatch_cost = 1;
    site_decision apart = decide(in, NONE);
    assert_int_equal(apart.choice, BORN_OLD);
    in.dispatch_cost = 4;
    assert_decision(decide(in, NONE), 1, "no other choice is clearly cheaper");
    assert_int_equal(decide(in, apart).choice, 1);
}

static void a_small_saving_changes_nothing(void **state) {
    (void)state;
    site_input in = lasting(2, TN_AGES);
    in.curve.alive[2] = 0.4; /* so waiting costs 2.8, and saves about 3.2 */
    in.curve.known = 2;
    in.curve.rescattered = 1;
    in.prices = (tenuring_work){.marked = 3, .copied = 4, .promoted = 5};
    in.limits.least = 1;
    assert_true(cost_of_choice(&in.curve, &in.prices, 2) < cost_of_choice(&in.curve, &in.prices, 1));
    assert_int_equal(decide(in, NONE).choice, 1);
    assert_int_equal(decide(in, having_chosen(2)).choice, 2);
}

static void waiting_needs_a_margin_to_begin_and_none_to_end(void **state) {
    (void)state;
    site_input in = lasting(2, TN_AGES); /* waiting takes one more marking */
    in.limits.least = in.inherited = 0;
    in.prices = (tenuring_work){.marked = 1, .promoted = 1.2};
    assert_int_equal(decide(in, having_chosen(0)).choice, 0);
    assert_int_equal(decide(in, having_chosen(2)).choice, 2);
    in.inherited = 2;
    in.prices.promoted = 0.9;
    assert_int_equal(decide(in, having_chosen(2)).choice, 0);
}

static void owners_that_die_wait_with_the_blocks_that_they_hold(void **state) {
    (void)state;
    tenuring_budget budget = {.mark_cost = 0.02,
                              .copy_cost = 1,
                              .promote_cost = 0.02,
                              .survivors = {.size = 4096, .with_slots = 0.005}};
    object_mix entries = {.size = 48, .with_slots = 1};
    site_input dying = lasting(2, TN_AGES), kept = lasting(TN_AGES, TN_AGES);
    dying.curve.scattered = 0;
    dying.prices = tenuring_prices(&budget, entries);
    assert_int_equal(decide(dying, NONE).choice, BORN_OLD);
    budget.waiting_leaves = 0.99;
    dying.prices = kept.prices = tenuring_prices(&budget, entries);
    assert_int_equal(decide(dying, having_chosen(BORN_OLD)).choice, 2);
    assert_int_equal(decide(kept, NONE).choice, BORN_OLD);
}

static void scratch_leaves_a_parent_that_is_born_old(void **state) {
    (void)state;
    site_input in = lasting(0, 1);
    in.inherited = BORN_OLD;
    in.dispatch_cost = 100;
    assert_int_equal(decide(in, NONE).choice, 1);
}

static void blocks_that_die_in_order_stay_young(void **state) {
    (void)state;
    site_input in = lasting(3, TN_AGES);
    in.curve.scattered = 0;
    in.curve.compacted = 0.1;
    in.prices = tenuring_prices(&(tenuring_budget){0}, (object_mix){.size = 64 * KB});
    assert_int_equal(decide(in, NONE).choice, 3);
    assert_int_equal(decide(in, having_chosen(BORN_OLD)).choice, 3);
}

static void blocks_that_cost_nothing_to_keep_wait_even_if_they_seem_to_last(void **state) {
    (void)state;
    site_input in = lasting(TN_AGES, 4);
    in.curve.scattered = 0;
    in.prices = tenuring_prices(&(tenuring_budget){0}, (object_mix){.size = 64 * KB});
    assert_decision(decide(in, NONE), 4, "waiting may pay");
}

static void what_waits_for_free_does_so_unless_it_would_be_copied(void **state) {
    (void)state;
    site_input in = lasting(TN_AGES, TN_AGES);
    in.free_waiting = 7;
    assert_int_equal(decide(in, NONE).choice, BORN_OLD);
    in.curve.scattered = 0.2;
    assert_int_equal(decide(in, NONE).choice, 7);
}

static void one_burst_does_not_begin_births_in_the_old_generation_nor_end_them(void **state) {
    (void)state;
    site_input burst = lasting(TN_AGES, TN_AGES);
    burst.curve.record = 0.3;
    assert_int_not_equal(decide(burst, NONE).choice, BORN_OLD);
    assert_int_equal(decide(burst, having_chosen(BORN_OLD)).choice, BORN_OLD);
}

static site_limits limits_after(options settings, unsigned censuses, uint64_t survivors) {
    census_history history = {0};
    while (censuses--)
        census_record(&history, &(census){.bytes = {survivors / 2, survivors / 2}});
    settings.max_age = MAX_AGE;
    return site_limits_after(&settings, &history, &(tenuring_budget){.survivor_room = 1000});
}

static void the_options_and_the_room_for_survivors_set_the_limits(void **state) {
    (void)state;
    assert_int_equal(limits_after((options){.pretenure = SWITCH_AUTO}, 2, 0).least, BORN_OLD);
    assert_int_equal(limits_after((options){.pretenure = SWITCH_OFF, .min_age = 1}, 2, 0).least, 0);
    assert_int_equal(
        limits_after((options){.pretenure = SWITCH_AUTO, .min_age = 2, .min_age_given = true}, 2, 0).least,
        2);
    assert_int_equal(limits_after((options){0}, 2, 900).most, MAX_AGE);
    assert_int_equal(limits_after((options){0}, 2, 1100).most, 1);

    census_history history = {0};
    census_record(&history, &(census){.bytes = {550, 550}});
    tenuring_budget dense = {.survivor_room = 1000, .sampled.known = 1};
    assert_int_equal(site_limits_after(&(options){.max_age = 9}, &history, &dense).most, 9);
    assert_int_equal(
        site_limits_after(&(options){.max_age = 9, .survivor_budget = 1000}, &history, &dense).most, 1);
}

static void what_survives_start_up_is_promoted_if_there_is_room_for_a_mistake(void **state) {
    (void)state;
    assert_true(limits_after((options){0}, 1, 800).at_start_up);
    assert_false(limits_after((options){0}, 1, 1200).at_start_up);
    assert_false(limits_after((options){0}, 2, 800).at_start_up);
    site_input in = lasting(2, 2);
    in.limits = (site_limits){.most = MAX_AGE, .at_start_up = true};
    site_decision first = decide(in, NONE);
    assert_decision(first, 0, "made at start-up");
    in.limits.at_start_up = false;
    assert_int_equal(decide(in, first).choice, 2);
}

/* Under threshold 1 little survives, and what does seems to last. Once that is promoted sooner, it keeps far
 * more alive. Returns for how many judgments the change is then barred. */
static unsigned fail_a_trial(site_decision *decision) {
    site_input promising = lasting(TN_AGES, TN_AGES), outcome = promising;
    promising.limits.least = outcome.limits.least = 0;
    outcome.nepotism = 0.5;
    for (unsigned age = 0; age < TN_AGES; age++)
        promising.curve.alive[age] = 0.2;
    if (!decision->reason)
        *decision = decide(promising, *decision);
    assert_int_equal(decision->choice, 0);
    *decision = decide(outcome, *decision);
    assert_decision(*decision, 1, "the change turned out dearer");
    assert_int_equal(site_limits_within(outcome.limits, decision).least, 1);
    unsigned barred = 0;
    while ((*decision = decide(promising, *decision)).choice == 1)
        assert_in_range(++barred, 1, 1000);
    return barred;
}

static void a_change_that_turns_out_dearer_is_undone_and_barred_for_ever_longer(void **state) {
    (void)state;
    site_decision decision = NONE;
    unsigned first = fail_a_trial(&decision);
    assert_true(first > 1);
    assert_int_equal(fail_a_trial(&decision), 2 * first);
}

static void a_change_that_has_stood_its_trial_is_not_blamed_for_a_new_phase(void **state) {
    (void)state;
    site_input few = lasting(TN_AGES, TN_AGES), many = few;
    few.limits.least = many.limits.least = 0;
    many.nepotism = 0.5;
    for (unsigned age = 0; age < TN_AGES; age++)
        few.curve.alive[age] = 0.2;
    site_decision decision = NONE;
    for (int judgment = 0; judgment < 8; judgment++)
        decision = decide(few, decision);
    assert_int_equal(decide(many, decision).choice, 0);
}

static void more_survivors_fail_no_trial_unless_the_dead_hold_them(void **state) {
    (void)state;
    site_input few = lasting(TN_AGES, TN_AGES), many = few;
    few.limits.least = many.limits.least = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        few.curve.alive[age] = 0.2;
    site_decision on_trial = decide(few, NONE);
    assert_decision(decide(many, on_trial), 0, "waiting does not pay");
    many.nepotism = 0.5;
    assert_decision(decide(many, on_trial), 1, "the change turned out dearer");
}

static void waiting_for_deaths_that_do_not_come_fails_its_trial(void **state) {
    (void)state;
    site_input promising = lasting(3, TN_AGES), outcome = lasting(TN_AGES, TN_AGES);
    outcome.curve.rescattered = 1;
    site_decision on_trial = decide(promising, NONE);
    assert_int_equal(on_trial.choice, 3);
    assert_decision(decide(outcome, on_trial), 1, "the change turned out dearer");
}

static void sampling_follows_the_heaps_size_and_relaxes_while_nothing_changes(void **state) {
    (void)state;
    size_t hard = site_sample_interval(MB, &UNMEASURED, 0);
    assert_true(site_sample_interval(4096UL * MB, &UNMEASURED, 0) > 8 * hard);
    assert_int_equal(site_sample_interval(MB, &UNMEASURED, 2), hard);
    assert_true(site_sample_interval(MB, &UNMEASURED, 32) >= 4 * hard);
    assert_int_equal(site_sample_interval(MB, &UNMEASURED, UINT64_MAX),
                     site_sample_interval(MB, &UNMEASURED, 1000));
}

static void it_relaxes_at_once_where_survivors_are_large(void **state) {
    (void)state;
    tenuring_budget nodes = {.survivors.size = 64}, blocks = {.survivors.size = 64 * KB};
    assert_int_equal(site_sample_interval(MB, &nodes, 0), site_sample_interval(MB, &UNMEASURED, 0));
    assert_int_equal(site_sample_interval(MB, &blocks, 0), site_sample_interval(MB, &nodes, UINT64_MAX));
}

static double random_share(void) {
    return random_below(2) ? 1 : (double)random_below(101) / 100;
}

static double random_cost(void) {
    return exp2((double)random_below(80) / 10 - 4);
}

static site_input random_input(void) {
    site_input in = {.curve = {.known = 1 + (unsigned)random_below(TN_AGES),
                               .scattered = random_share(),
                               .rescattered = random_share(),
                               .compacted = random_share()},
                     .prices = {random_cost(), random_cost(), random_cost(), random_cost(), random_cost()},
                     .inherited = (int)random_below(TN_AGES + 1) - 1,
                     .dispatch_cost = random_below(2) ? 0 : random_cost()};
    for (unsigned age = 0; age < TN_AGES; age++)
        in.curve.alive[age] = (age ? in.curve.alive[age - 1] : 1) * random_share();
    in.curve.record = in.curve.alive[0];
    in.limits.least = random_below(2) ? BORN_OLD : (int)random_below(TN_AGES);
    in.limits.most = (int)fmax(in.limits.least, (double)random_below(TN_AGES));
    return in;
}

static void limits_hold_and_the_same_evidence_changes_nothing(void **state) {
    (void)state;
    seed_random();
    for (int trial = 0; trial < TRIALS; trial++) {
        site_input in = random_input();
        site_decision chosen = decide(in, NONE);
        assert_non_null(chosen.reason);
        assert_true(chosen.choice >= in.limits.least && chosen.choice <= in.limits.most);
        assert_true(chosen.choice != BORN_OLD || in.curve.alive[0] >= 0.5);
        chosen.trial.left = 0;
        assert_int_equal(decide(in, chosen).choice, chosen.choice);
    }
}

static void a_population_never_leaves_its_parent_for_something_dearer(void **state) {
    (void)state;
    seed_random();
    for (int trial = 0; trial < TRIALS; trial++) {
        site_input in = random_input();
        in.limits = (site_limits){.least = BORN_OLD, .most = MAX_AGE};
        in.inherited = (int)random_below(TN_AGES);
        tenuring_choice chosen = decide(in, having_chosen((int)random_below(TN_AGES))).choice;
        if (chosen != in.inherited)
            assert_true(cost_of_choice(&in.curve, &in.prices, chosen) + in.dispatch_cost <
                        cost_of_choice(&in.curve, &in.prices, in.inherited));
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_population_gets_its_own_answer),
        cmocka_unit_test(without_evidence_a_population_follows_its_parent),
        cmocka_unit_test(a_caller_stands_apart_only_if_that_is_worth_the_dispatch),
        cmocka_unit_test(a_small_saving_changes_nothing),
        cmocka_unit_test(waiting_needs_a_margin_to_begin_and_none_to_end),
        cmocka_unit_test(owners_that_die_wait_with_the_blocks_that_they_hold),
        cmocka_unit_test(scratch_leaves_a_parent_that_is_born_old),
        cmocka_unit_test(blocks_that_die_in_order_stay_young),
        cmocka_unit_test(blocks_that_cost_nothing_to_keep_wait_even_if_they_seem_to_last),
        cmocka_unit_test(what_waits_for_free_does_so_unless_it_would_be_copied),
        cmocka_unit_test(one_burst_does_not_begin_births_in_the_old_generation_nor_end_them),
        cmocka_unit_test(the_options_and_the_room_for_survivors_set_the_limits),
        cmocka_unit_test(what_survives_start_up_is_promoted_if_there_is_room_for_a_mistake),
        cmocka_unit_test(a_change_that_turns_out_dearer_is_undone_and_barred_for_ever_longer),
        cmocka_unit_test(a_change_that_has_stood_its_trial_is_not_blamed_for_a_new_phase),
        cmocka_unit_test(more_survivors_fail_no_trial_unless_the_dead_hold_them),
        cmocka_unit_test(waiting_for_deaths_that_do_not_come_fails_its_trial),
        cmocka_unit_test(sampling_follows_the_heaps_size_and_relaxes_while_nothing_changes),
        cmocka_unit_test(it_relaxes_at_once_where_survivors_are_large),
        cmocka_unit_test(limits_hold_and_the_same_evidence_changes_nothing),
        cmocka_unit_test(a_population_never_leaves_its_parent_for_something_dearer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
