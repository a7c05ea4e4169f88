#include "census/site_census.h"
#include "tests/policies/support.h"

enum { PLENTY = 200 }; /* samples: more than any estimate needs, or remembers */

static bool as_young = true;

/* Spreads the living evenly among the dead. */
static void count(site_census *census, int known_age, unsigned age, unsigned samples,
                  unsigned percent_alive) {
    for (unsigned i = 0; i < samples; i++)
        site_census_count(census,
                          &(sighting){.young = as_young,
                                      .known_age = known_age,
                                      .age = age,
                                      .alive = (i + 1) * percent_alive / 100 > i * percent_alive / 100});
}

static survival_curve closed(site_census *census) {
    site_census_close(census);
    survival_curve curve = site_census_curve(census);
    site_census_fade(census, 1);
    return curve;
}

static void a_few_samples_say_nothing(void **state) {
    (void)state;
    site_census census = {0};
    count(&census, UNSEEN, 0, 3, 100);
    count(&census, 0, 1, PLENTY, 100);
    assert_int_equal(closed(&census).known, 0);
    count(&census, UNSEEN, 0, PLENTY, 100);
    count(&census, UNSEEN, 3, PLENTY, 100);
    assert_int_equal(closed(&census).known, 2); /* not past the gap at age 2 */
}

static void young_samples_multiply_and_the_last_fall_goes_on(void **state) {
    (void)state;
    site_census census = {0};
    count(&census, UNSEEN, 0, PLENTY, 80);
    count(&census, 0, 1, PLENTY, 50);
    count(&census, 1, 2, PLENTY, 25);
    survival_curve curve = closed(&census);
    assert_int_equal(curve.known, 3);
    const double expected[] = {0.8, 0.4, 0.1, 0.025};
    for (unsigned age = 0; age < COUNT_OF(expected); age++)
        assert_float_equal(curve.alive[age], expected[age], 1e-4);
}

static void samples_seen_only_when_old_give_the_same_curve(void **state) {
    (void)state;
    site_census census = {0};
    count(&census, UNSEEN, 0, PLENTY, 80);
    count(&census, UNSEEN, 1, PLENTY, 40); /* born old */
    count(&census, 0, 2, PLENTY, 25);      /* promoted at age 0 */
    survival_curve curve = closed(&census);
    assert_float_equal(curve.alive[1], 0.4, 1e-4);
    assert_float_equal(curve.alive[2], 0.2, 1e-4);
}

static void the_moves_of_what_is_old_outweigh_the_guess(void **state) {
    (void)state;
    for (int moved = 0; moved <= 1; moved++) {
        site_census census = {0};
        for (int i = 0; i < PLENTY; i++)
            site_census_count(&census, &(sighting){.known_age = UNSEEN,
                                                   .age = 2 * TN_AGES,
                                                   .alive = true,
                                                   .newly_old = true,
                                                   .moved = moved});
        assert_float_equal(closed(&census).compacted, moved ? 1 : 0.1, 0.05);
    }
}

static void a_few_old_samples_replace_the_past_only_if_chance_cannot_explain_them(void **state) {
    (void)state;
    for (unsigned samples = 2; samples <= 6; samples += 4) {
        site_census census = {0};
        count(&census, UNSEEN, 0, PLENTY, 100);
        closed(&census);
        as_young = false;
        count(&census, UNSEEN, 0, samples, 0);
        as_young = true;
        assert_int_equal(site_census_close(&census), samples == 6);
        assert_float_equal(site_census_curve(&census).alive[0], samples == 6 ? 0 : 1, 0.1);
    }
}

static void a_long_past_is_soon_forgotten(void **state) {
    (void)state;
    site_census census = {0};
    count(&census, UNSEEN, 0, 1000 * PLENTY, 100);
    for (int marking = 0; marking < 8; marking++) {
        closed(&census);
        count(&census, UNSEEN, 0, 16, 0);
    }
    assert_true(site_census_curve(&census).alive[0] < 0.1);
}

/* A tenth survive, and they die at age 3. */
static site_census of_a_queue(void) {
    site_census census = {0};
    count(&census, UNSEEN, 0, PLENTY, 10);
    for (unsigned age = 1; age < TN_AGES; age++)
        count(&census, 0, age, PLENTY, age < 3 ? 100 : 0);
    assert_int_equal(closed(&census).known, TN_AGES);
    return census;
}

static void later_ages_are_forgotten_only_when_far_more_survive_than_before(void **state) {
    (void)state;
    site_census steady = of_a_queue(), burst = of_a_queue();
    count(&steady, UNSEEN, 0, PLENTY, 15);
    assert_int_equal(closed(&steady).known, TN_AGES);
    count(&burst, UNSEEN, 0, PLENTY, 80);
    assert_int_equal(closed(&burst).known, 1);
}

static void a_cohort_that_outlives_the_curve_is_not_expected_to_die_at_each_next_age(void **state) {
    (void)state;
    site_census census = of_a_queue();
    count(&census, 2, 3, PLENTY, 100);
    closed(&census);
    count(&census, 3, 4, PLENTY, 100);
    survival_curve curve = closed(&census);
    assert_true(curve.alive[3] > 0);
    assert_float_equal(curve.alive[TN_AGES - 1], curve.alive[3], 1e-4);
}

static site_census surviving(unsigned percent, unsigned percent_of_those) {
    site_census census = {0};
    count(&census, UNSEEN, 0, PLENTY, percent);
    count(&census, 0, 1, PLENTY, percent_of_those);
    site_census_close(&census);
    return census;
}

static void a_part_has_the_curve_of_the_whole_unless_chance_cannot_explain_the_difference(void **state) {
    (void)state;
    site_census whole = surviving(50, 90), alike = surviving(70, 75), scratch = surviving(1, 90),
                passing = surviving(50, 10), unseen = {0};
    alike.scattered = (sightings){.seen = 10, .alive = 5};
    survival_curve curve = site_census_curve_within(&alike, &whole);
    assert_float_equal(curve.alive[1], 0.45, 1e-4);
    assert_float_equal(curve.scattered, 0.5, 1e-4);
    assert_float_equal(site_census_curve_within(&scratch, &whole).alive[0], 0.01, 1e-4);
    assert_float_equal(site_census_curve_within(&passing, &whole).alive[1], 0.05, 1e-4);
    assert_int_equal(site_census_curve_within(&unseen, &whole).known, 0);
    assert_float_equal(site_census_curve_within(&alike, &unseen).alive[0], 0.7, 1e-4);
}

/* Half of one interval's births survive: those of its second half, or else every other one. */
static survival_curve first_census(bool latest_survive) {
    site_census census = {0};
    for (unsigned i = 0; i < PLENTY; i++) {
        bool alive = latest_survive ? i >= PLENTY / 2 : i % 2;
        site_census_count(&census, &(sighting){.known_age = UNSEEN,
                                               .alive = alive,
                                               .young = true,
                                               .scattered = i % 4 == 1,
                                               .eldest = i < PLENTY / 4});
    }
    return closed(&census);
}

static void the_eldest_newborn_foretell_the_next_age(void **state) {
    (void)state;
    survival_curve passing = first_census(/*latest_survive=*/true),
                   lasting = first_census(/*latest_survive=*/false);
    assert_true(passing.known == 1 && lasting.known == 1);
    assert_float_equal(passing.alive[0], lasting.alive[0], 1e-4);
    assert_float_equal(passing.alive[1], 0, 1e-4);
    assert_float_equal(lasting.alive[1], 0.5, 1e-4);
}

static void only_survivors_count_as_scattered_or_not(void **state) {
    (void)state;
    assert_float_equal(first_census(/*latest_survive=*/false).scattered, 0.5, 1e-4);
}

static void a_record_takes_several_markings_however_many_samples_one_has(void **state) {
    (void)state;
    site_census census = {0};
    count(&census, UNSEEN, 0, PLENTY, 0);
    assert_float_equal(closed(&census).record, 0, 1e-4);
    for (int marking = 1; marking <= 12; marking++) {
        count(&census, UNSEEN, 0, 100 * PLENTY, 100);
        survival_curve curve = closed(&census);
        assert_true(curve.record < curve.alive[0]);
        assert_true(marking < 4 ? curve.record < 0.8 : marking < 12 || curve.record >= 0.8);
    }
}

static void a_marking_without_newborn_adds_nothing_to_the_record(void **state) {
    (void)state;
    site_census census = {0};
    count(&census, UNSEEN, 0, PLENTY, 0);
    closed(&census);
    count(&census, UNSEEN, 0, 100 * PLENTY, 100);
    double after_burst = closed(&census).record;
    for (int marking = 0; marking < 8; marking++) {
        count(&census, 0, 1, PLENTY, 100);
        assert_float_equal(closed(&census).record, after_burst, 1e-6);
    }
}

static void count_anything(site_census *census) {
    unsigned age = (unsigned)random_below(1 + random_below(TN_AGES));
    int known_age = (int)random_below(age + 1) - 1;
    unsigned percent = random_below(2) ? 100 * (unsigned)random_below(2) : (unsigned)random_below(101);
    for (uint64_t samples = random_magnitude(7); samples > 0; samples--)
        site_census_count(census, &(sighting){.known_age = known_age,
                                              .age = age,
                                              .alive = random_below(100) < percent,
                                              .young = random_below(2),
                                              .scattered = random_below(2),
                                              .eldest = random_below(2)});
}

/* The comparisons are false of NaN. */
static void any_sightings_give_shares_that_never_rise(void **state) {
    (void)state;
    seed_random();
    for (int trial = 0; trial < 200; trial++) {
        site_census census = {0};
        for (int marking = 0; marking < 200; marking++) {
            count_anything(&census);
            survival_curve curve = closed(&census);
            assert_in_range(curve.known, 0, TN_AGES);
            for (unsigned age = 0; age < TN_AGES; age++)
                assert_true(curve.alive[age] >= 0 && curve.alive[age] <= (age ? curve.alive[age - 1] : 1));
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_few_samples_say_nothing),
        cmocka_unit_test(young_samples_multiply_and_the_last_fall_goes_on),
        cmocka_unit_test(samples_seen_only_when_old_give_the_same_curve),
        cmocka_unit_test(the_moves_of_what_is_old_outweigh_the_guess),
        cmocka_unit_test(a_few_old_samples_replace_the_past_only_if_chance_cannot_explain_them),
        cmocka_unit_test(a_long_past_is_soon_forgotten),
        cmocka_unit_test(later_ages_are_forgotten_only_when_far_more_survive_than_before),
        cmocka_unit_test(a_cohort_that_outlives_the_curve_is_not_expected_to_die_at_each_next_age),
        cmocka_unit_test(a_part_has_the_curve_of_the_whole_unless_chance_cannot_explain_the_difference),
        cmocka_unit_test(the_eldest_newborn_foretell_the_next_age),
        cmocka_unit_test(only_survivors_count_as_scattered_or_not),
        cmocka_unit_test(a_record_takes_several_markings_however_many_samples_one_has),
        cmocka_unit_test(a_marking_without_newborn_adds_nothing_to_the_record),
        cmocka_unit_test(any_sightings_give_shares_that_never_rise),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
