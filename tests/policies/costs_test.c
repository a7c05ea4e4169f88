#include "census/census.h"
#include "collector/pacing/estimates.h"
#include "policies/costs.h"
#include "tests/policies/support.h"

static const object_mix NODES = {.size = 64, .with_slots = 1}, BLOCKS = {.size = 65536};
static const tenuring_budget MEASURED = {
    .mark_cost = 1, .copy_cost = 4, .promote_cost = 5, .survivors = {.size = 64, .with_slots = 1}};

static void assert_work(tenuring_work work, double marked, double copied, double promoted) {
    assert_float_equal(work.marked, marked, 1e-6);
    assert_float_equal(work.copied, copied, 1e-6);
    assert_float_equal(work.promoted, promoted, 1e-6);
}

static void promotion_in_place_copies_nothing(void **state) {
    (void)state;
    survival_curve dense = {.alive = {0.8, 0.4, 0.1}};
    assert_work(tenuring_work_of(&dense, 0), 0.8, 0, 0.8);
    assert_work(tenuring_work_of(&dense, 2), 1.3, 0, 0.1 * 0.95 * 0.95);
}

static void what_is_scattered_is_copied_and_may_be_compacted_later(void **state) {
    (void)state;
    survival_curve sparse = {.alive = {0.8, 0.4}, .scattered = 1, .rescattered = 0.5, .compacted = 0.25};
    assert_work(tenuring_work_of(&sparse, 0), 0.8, 0.8 + 0.2, 0.8);
    assert_work(tenuring_work_of(&sparse, 1), 1.2, 0.8 + 0.2 + 0.095, 0.38);
    assert_work(tenuring_work_of(&sparse, BORN_OLD), 0, 0.35, 1);
}

static void the_usual_objects_cost_what_was_measured(void **state) {
    (void)state;
    assert_work(tenuring_prices(&MEASURED, NODES), 1, 4, 5);
}

static void a_large_object_without_slots_is_nearly_free_to_mark_but_not_to_copy(void **state) {
    (void)state;
    tenuring_work blocks = tenuring_prices(&MEASURED, BLOCKS);
    assert_true(blocks.marked < 0.01 && blocks.copied > 1 && blocks.copied < 4);
}

static void so_the_larger_it_is_the_longer_it_waits_for_free(void **state) {
    (void)state;
    assert_int_equal(free_waiting(NODES), 0);
    assert_int_equal(free_waiting((object_mix){.size = 4096}), 4);
    assert_int_equal(free_waiting(BLOCKS), MAX_AGE);
}

static void the_programs_threads_pay_for_each_object_that_is_born_old_or_tested(void **state) {
    (void)state;
    double for_a_node = tenuring_prices(&MEASURED, NODES).born_old * NODES.size;
    assert_true(for_a_node > 0 && dispatch_price(&MEASURED) > 0);
    assert_float_equal(tenuring_prices(&MEASURED, BLOCKS).born_old * BLOCKS.size, for_a_node, 1e-3);
}

static void promotion_is_dearer_for_what_owns_memory_outside(void **state) {
    (void)state;
    object_mix wrappers = {.size = 64, .with_slots = 1, .outside = 6400};
    assert_float_equal(tenuring_prices(&MEASURED, wrappers).promoted, 5 * 101, 1e-3);
}

static void only_what_has_slots_pays_for_keeping_young_objects_alive(void **state) {
    (void)state;
    tenuring_budget held = MEASURED;
    held.nepotism = 2;
    assert_true(tenuring_prices(&held, NODES).promoted > 3 * tenuring_prices(&MEASURED, NODES).promoted);
    assert_float_equal(tenuring_prices(&held, BLOCKS).promoted, tenuring_prices(&MEASURED, BLOCKS).promoted,
                       1e-6);
}

static void promotion_is_premature_for_what_dies_before_the_last_age(void **state) {
    (void)state;
    survival_curve mixed = {.alive = {0.8, 0.5}};
    for (unsigned age = 2; age < TN_AGES; age++)
        mixed.alive[age] = 0.3;
    assert_float_equal(tenuring_work_of(&mixed, BORN_OLD).premature, 0.7, 1e-6);
    assert_float_equal(tenuring_work_of(&mixed, 1).premature, 0.2, 1e-6);
    assert_float_equal(tenuring_work_of(&mixed, 2).premature, 0, 1e-6);
}

static void that_costs_owners_alone_and_only_while_leaves_wait(void **state) {
    (void)state;
    tenuring_budget waiting = MEASURED;
    waiting.survivors.with_slots = 0.25;
    assert_float_equal(tenuring_prices(&waiting, NODES).premature, 0, 1e-6);
    waiting.waiting_leaves = 0.75;
    assert_float_equal(tenuring_prices(&waiting, NODES).premature, 3 * (1 + 5), 1e-6);
    assert_float_equal(tenuring_prices(&waiting, BLOCKS).premature, 0, 1e-6);
}

static void copying_blocks_is_taken_to_be_dear_before_it_is_measured(void **state) {
    (void)state;
    tenuring_work prices =
        tenuring_prices(&(tenuring_budget){.mark_cost = 0.01, .survivors = BLOCKS}, BLOCKS);
    assert_true(prices.copied > 100 * prices.marked);
}

static double nepotism_when_a_global_cycle_finds(double survived) {
    nepotism_meter meter = {0};
    for (int round = 0; round < 20; round++) {
        nepotism_learn(&meter, /*global=*/false, 1000, 400, 400);
        nepotism_learn(&meter, /*global=*/true, 1000, survived, 400);
    }
    return meter.estimate;
}

static void nepotism_is_what_young_cycles_keep_and_global_ones_do_not(void **state) {
    (void)state;
    assert_float_equal(nepotism_when_a_global_cycle_finds(400), 0, 0.01);
    assert_float_equal(nepotism_when_a_global_cycle_finds(100), 0.75, 0.01);
}

static void the_search_passes_a_plateau_but_only_one_age_of_the_unknown(void **state) {
    (void)state;
    survival_curve queue = {.alive = {1, 1, 1}, .known = TN_AGES};
    tenuring_work prices = {.marked = 1, .promoted = 5};
    assert_int_equal(cheapest_threshold(&queue, &prices, 0, MAX_AGE), 3);
    assert_int_equal(cheapest_threshold(&queue, &prices, 0, 2), 0);
    queue.known = 2;
    assert_int_equal(cheapest_threshold(&queue, &prices, 0, MAX_AGE), 0);
}

static void small_amounts_of_copying_can_lower_its_price_but_never_raise_it(void **state) {
    (void)state;
    unit_cost price = {0};
    learn_avoidable_cost(&price, 100 * KIB, 100 * KIB);
    assert_float_equal(cost_or(price, 0), 0, 0);
    learn_avoidable_cost(&price, 20 * MIB, MIB);
    learn_avoidable_cost(&price, MIB, KIB);
    assert_float_equal(cost_or(price, 0), 20, 1e-4);
    for (int cycle = 0; cycle < 30; cycle++)
        learn_avoidable_cost(&price, 100 * KIB, 100 * KIB);
    assert_float_equal(cost_or(price, 0), 1, 0.01);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(promotion_in_place_copies_nothing),
        cmocka_unit_test(what_is_scattered_is_copied_and_may_be_compacted_later),
        cmocka_unit_test(the_usual_objects_cost_what_was_measured),
        cmocka_unit_test(a_large_object_without_slots_is_nearly_free_to_mark_but_not_to_copy),
        cmocka_unit_test(so_the_larger_it_is_the_longer_it_waits_for_free),
        cmocka_unit_test(the_programs_threads_pay_for_each_object_that_is_born_old_or_tested),
        cmocka_unit_test(promotion_is_dearer_for_what_owns_memory_outside),
        cmocka_unit_test(only_what_has_slots_pays_for_keeping_young_objects_alive),
        cmocka_unit_test(promotion_is_premature_for_what_dies_before_the_last_age),
        cmocka_unit_test(that_costs_owners_alone_and_only_while_leaves_wait),
        cmocka_unit_test(copying_blocks_is_taken_to_be_dear_before_it_is_measured),
        cmocka_unit_test(small_amounts_of_copying_can_lower_its_price_but_never_raise_it),
        cmocka_unit_test(nepotism_is_what_young_cycles_keep_and_global_ones_do_not),
        cmocka_unit_test(the_search_passes_a_plateau_but_only_one_age_of_the_unknown),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
