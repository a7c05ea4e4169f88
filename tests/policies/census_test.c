#include "census/census.h"
#include "tests/policies/support.h"

#define assert_cohorts(counted, ...) \
    assert_memory_equal((counted).bytes, ((uint64_t[TN_AGES]){__VA_ARGS__}), sizeof(counted).bytes)

static void the_last_sixteen_are_kept(void **state) {
    (void)state;
    census_history history = {0};
    assert_int_equal(census_at(&history, 0)->bytes[0], 0);
    for (uint64_t i = 1; i <= 20; i++) {
        census_record(&history, &(census){.bytes = {i}})->promoted[0] = i;
        assert_int_equal(census_depth(&history), i < 16 ? i : 16);
    }
    assert_int_equal(census_at(&history, 0)->promoted[0], 20);
    assert_int_equal(census_at(&history, 15)->bytes[0], 5);
    assert_int_equal(census_at(&history, 16)->bytes[0], 0);
}

static void mortality_is_zero_for_grown_or_empty_cohorts(void **state) {
    (void)state;
    census_history history = {0};
    census_record(&history, &(census){.bytes = {100, 10, 0, 8}});
    census_record(&history, &(census){.bytes = {1, 25, 11, 5, 0}});
    const double expected[] = {0, 0.75, 0, 0, 1, 0};
    for (unsigned age = 0; age < COUNT_OF(expected); age++)
        assert_true(census_mortality(&history, age) == expected[age]);
}

static void dark_matter_follows_the_previous_census(void **state) {
    (void)state;
    census counted = {.bytes = {900, 100, 150, 20}, .dark = 200};
    census_apportion(&counted, &(census){.bytes = {600, 300, 100}}, 100);
    assert_cohorts(counted, 1000, 160, 180, 30);
}

static void promoted_cohorts_get_none_and_the_oldest_stays(void **state) {
    (void)state;
    census counted = {.dark = 80};
    census_apportion(&counted, &(census){.bytes = {10, 500, [14] = 10, 20}, .promoted = {[1] = 500}}, 0);
    assert_cohorts(counted, 0, 20, [15] = 60);
}

static void with_nothing_to_go_by_it_is_all_new(void **state) {
    (void)state;
    census counted = {.bytes = {1, 2}, .dark = 50};
    census_apportion(&counted, &(census){0}, 7);
    assert_cohorts(counted, 51, 2);
    census_apportion(&counted, &(census){.bytes = {9}}, 1000);
    assert_cohorts(counted, 101, 2);
}

static void apportioning_conserves_bytes(void **state) {
    (void)state;
    seed_random();
    for (int round = 0; round < 50000; round++) {
        census previous = {0};
        census counted = {.dark = random_magnitude(63)};
        for (unsigned age = 0; age < TN_AGES; age++) {
            previous.bytes[age] = random_magnitude(64);
            previous.promoted[age] = random_magnitude(64);
            counted.bytes[age] = random_magnitude(62);
        }
        census before = counted;
        census_apportion(&counted, &previous, random_magnitude(63));
        uint64_t added = 0;
        for (unsigned age = 0; age < TN_AGES; age++) {
            assert_in_range(counted.bytes[age], before.bytes[age], before.bytes[age] + before.dark);
            if (age > 0 && age < MAX_AGE && previous.promoted[age - 1] >= previous.bytes[age - 1])
                assert_int_equal(counted.bytes[age], before.bytes[age]);
            added += counted.bytes[age] - before.bytes[age];
        }
        assert_int_equal(added, before.dark);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_last_sixteen_are_kept),
        cmocka_unit_test(mortality_is_zero_for_grown_or_empty_cohorts),
        cmocka_unit_test(dark_matter_follows_the_previous_census),
        cmocka_unit_test(promoted_cohorts_get_none_and_the_oldest_stays),
        cmocka_unit_test(with_nothing_to_go_by_it_is_all_new),
        cmocka_unit_test(apportioning_conserves_bytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
