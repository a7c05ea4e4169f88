/* Selection and aging alone, on regions whose contents the test dictates. */
#include "bare_heap.h"
#include "evacuation/aging.h"
#include "evacuation/selection.h"
#include "heap/checks.h"
#include "heap/free_space.h"

enum { FULL = REGION / KIB - 1, EVERY_AGE = (1 << TN_AGES) - 1 };

static evacuation chosen;
static selection plan;

static int open_selection(void **unused) {
    open_bare_heap(unused);
    chosen = (evacuation){0};
    assert_true(evacuation_init(&chosen, &bare));
    plan = (selection){.settings = &bare_settings, .room = BARE_CAPACITY};
    return 0;
}

static int close_selection(void **unused) {
    check_heap(&bare);
    evacuation_destroy(&chosen);
    return close_bare_heap(unused);
}

static region *region_with(generation in, size_t kilobytes) {
    region *r = swept_region(in);
    for (size_t i = 0; i < kilobytes; i++)
        list_object(r, i * KIB, KIB);
    return r;
}

static void assert_flags(const region *r, unsigned flags) {
    assert_int_equal(region_flags(&bare, r), flags);
}

static void sparse_regions_are_copied_and_dense_ones_promoted_when_due(void **unused) {
    (void)unused;
    region *sparse = region_with(GENERATION_YOUNG, 2), *newer = region_with(GENERATION_YOUNG, FULL),
           *older = region_with(GENERATION_YOUNG, FULL);
    older->age = 3;
    plan.promoted = EVERY_AGE & EVERY_AGE << 3;
    select_regions(&chosen, &plan);
    assert_int_equal(chosen.set.count, 1);
    assert_ptr_equal(region_list_at(&chosen.set, &bare, 0), sparse);
    assert_flags(newer, REGION_YOUNG | STATE_SWEPT);
    assert_true(region_flags(&bare, older) & REGION_OLD);
    assert_int_equal(plan.promoted_in_place[3], FULL * KIB);
}

static void the_sparsest_go_first_when_room_is_short(void **unused) {
    (void)unused;
    region_with(GENERATION_YOUNG, 9);
    region *second = region_with(GENERATION_YOUNG, 4), *first = region_with(GENERATION_YOUNG, 1);
    plan.room = 10 * KIB;
    select_regions(&chosen, &plan);
    assert_int_equal(chosen.set.count, 2);
    assert_ptr_equal(region_list_at(&chosen.set, &bare, 0), first);
    assert_ptr_equal(region_list_at(&chosen.set, &bare, 1), second);
    assert_true(plan.to_copy == 5 * KIB && plan.demand == 14 * KIB);
}

static void a_region_that_a_stack_holds_counts_for_no_gain(void **unused) {
    (void)unused;
    region *held = region_with(GENERATION_YOUNG, 1);
    region_with(GENERATION_YOUNG, 1);
    plan.least_gain = REGION;
    select_regions(&chosen, &plan);
    assert_int_equal(chosen.set.count, 2);
    store_relaxed(&held->stack_words, 1);
    select_regions(&chosen, &plan);
    assert_int_equal(chosen.set.count, 0);
}

static void each_old_region_is_a_candidate_or_offers_its_runs(void **unused) {
    (void)unused;
    region *half = region_with(GENERATION_OLD, 16), *sparsest = region_with(GENERATION_OLD, 1),
           *dense = region_with(GENERATION_OLD, 28), *fixed = region_with(GENERATION_OLD, 0);
    region *held = region_with(GENERATION_OLD, 1);
    list_immovable(fixed, 0, 64);
    store_relaxed(&held->stack_words, 1);
    select_old_candidates(&chosen, 0.25, 3 * REGION, 0);
    assert_int_equal(old_candidates_live(&chosen), KIB);
    assert_int_equal(old_candidates_garbage(&chosen), REGION - KIB);
    assert_flags(sparsest, REGION_OLD | STATE_SWEPT);
    assert_flags(half, REGION_OLD | STATE_OPEN);
    assert_flags(dense, REGION_OLD | STATE_OPEN);
    assert_flags(fixed, REGION_OLD | STATE_OPEN);
    assert_flags(held, REGION_OLD | STATE_OPEN);
}

/* Returns the cycles for which it was young. With `newborns`, each cycle finds one more survivor there. */
static unsigned age_until_old(region *r, bool newborns) {
    aging ager = {.heap = &bare, .settings = &bare_settings};
    for (unsigned cycles = 0;; cycles++) {
        assert_true(cycles < 2 * TN_AGES);
        if (newborns)
            list_immovable(r, (cycles + 1) * KIB, 64);
        aging_begin(&ager, EVERY_AGE, bare.epoch);
        assert_int_equal(region_state_of(&bare, r), STATE_OPEN);
        if (region_flags(&bare, r) & REGION_OLD)
            return cycles;
        free_space_withdraw(&bare, REGION_TRACED_YOUNG);
        region_transition(&bare, r, STATE_SWEPT);
    }
}

static void what_stays_in_place_grows_old_even_among_newborns(void **unused) {
    (void)unused;
    assert_int_equal(age_until_old(region_with(GENERATION_YOUNG, 1), /*newborns=*/false), LEAST_AGE_IN_PLACE);
    assert_int_equal(age_until_old(region_with(GENERATION_YOUNG, 1), /*newborns=*/true), TN_AGES);
}

static void no_region_waits_longer_for_being_one_of_many(void **unused) {
    (void)unused;
    for (int i = 0; i < 100; i++)
        region_with(GENERATION_YOUNG, 1);
    aging ager = {.heap = &bare, .settings = &bare_settings};
    for (unsigned cycle = 0; cycle < 2 * TN_AGES; cycle++) {
        free_space_withdraw(&bare, REGION_TRACED_YOUNG);
        FOR_EACH_REGION (r, &bare) {
            if (cycle)
                region_transition(&bare, r, STATE_SWEPT);
            list_immovable(r, KIB + cycle * 64, 64);
        }
        aging_begin(&ager, EVERY_AGE, bare.epoch);
    }
    assert_int_equal(load_relaxed(&bare.old_used), heap_used(&bare));
}

#define SELECTION_TEST(function) cmocka_unit_test_setup_teardown(function, open_selection, close_selection)

int main(void) {
    const struct CMUnitTest tests[] = {
        SELECTION_TEST(sparse_regions_are_copied_and_dense_ones_promoted_when_due),
        SELECTION_TEST(the_sparsest_go_first_when_room_is_short),
        SELECTION_TEST(a_region_that_a_stack_holds_counts_for_no_gain),
        SELECTION_TEST(each_old_region_is_a_candidate_or_offers_its_runs),
        SELECTION_TEST(what_stays_in_place_grows_old_even_among_newborns),
        SELECTION_TEST(no_region_waits_longer_for_being_one_of_many)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
