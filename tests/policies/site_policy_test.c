#include "census/census.h"
#include "policies/site_policy.h"
#include "tests/policies/support.h"

#include <math.h>

enum { TRIALS = 20000, OBJECT_SIZE = 64 };

/* How much dearer than the cheapest a threshold may be for being in force, and being born old or young. */
static const double THRESHOLD_MARGIN = 1 / 0.93 + 1e-9, BIRTH_MARGIN = 1 / 0.8 + 1e-9;

static const site_limits ANY = {.max_age = MAX_AGE, .may_pretenure = true};
static const site_decision NONE = {0};

/* All of it is alive for so many ages, and then dead. */
static survival_curve lasting(unsigned ages, unsigned known) {
    survival_curve curve = {.known = known, .record = ages > 0};
    for (unsigned age = 0; age < ages; age++)
        curve.alive[age] = 1;
    return curve;
}

static site_decision decide(survival_curve curve, site_limits limits, site_decision previous) {
    site_costs costs = site_costs_assumed(OBJECT_SIZE);
    return site_policy(&curve, &costs, &limits, previous);
}

static void each_population_gets_its_own_answer(void **state) {
    (void)state;
    assert_true(decide(lasting(TN_AGES, TN_AGES), ANY, NONE).born_old);
    site_limits young = {.max_age = MAX_AGE};
    assert_int_equal(decide(lasting(TN_AGES, TN_AGES), young, NONE).threshold, 0);
    site_decision connections = decide(lasting(2, TN_AGES), young, NONE);
    assert_int_equal(connections.threshold, 2);
    assert_string_equal(connections.reason, "waiting pays");
    assert_string_equal(decide(lasting(2, 2), young, NONE).reason, "waiting may pay");
    assert_string_equal(decide(lasting(0, 1), ANY, NONE).reason, "none survive");
}

static void without_evidence_nothing_changes(void **state) {
    (void)state;
    assert_null(decide(lasting(TN_AGES, 0), ANY, NONE).reason);
    assert_int_equal(decide(lasting(0, 0), ANY, (site_decision){"earlier", 5, false}).threshold, 5);
}

static void larger_objects_cost_less_for_each_byte(void **state) {
    (void)state;
    tenuring_budget usual = {.mark_cost = 1, .copy_cost = 2, .keep_cost = 2, .promote_cost = 5};
    site_costs same = site_costs_measured(&usual, 64, 64, 1),
               large = site_costs_measured(&usual, 64, 4096, 1);
    assert_true(same.first_cost == 3 && same.keep_cost == 2 && same.promote_cost == large.promote_cost &&
                same.birth_cost > 0);
    assert_true(large.first_cost < 3 && large.keep_cost < 2 && large.birth_cost < same.birth_cost);
}

static void only_scattered_survivors_pay_for_copying(void **state) {
    (void)state;
    tenuring_budget measured = {.mark_cost = 1, .copy_cost = 4}, never_copied = {.mark_cost = 1}, none = {0};
    assert_float_equal(site_costs_measured(&measured, 64, 64, 0).first_cost, 1, 1e-6);
    assert_float_equal(site_costs_measured(&measured, 64, 64, 0.5).first_cost, 3, 1e-6);
    assert_float_equal(site_costs_measured(&never_copied, 64, 64, 1).first_cost, 3, 1e-6);
    assert_float_equal(site_costs_measured(&none, 64, 64, 0).first_cost, 1, 1e-6);
}

static void one_burst_does_not_begin_births_in_the_old_generation_nor_end_them(void **state) {
    (void)state;
    survival_curve burst = lasting(TN_AGES, TN_AGES);
    burst.record = 0.3;
    assert_false(decide(burst, ANY, NONE).born_old);
    assert_true(decide(burst, ANY, (site_decision){"earlier", 0, true}).born_old);
}

static bool is_start_up(unsigned censuses, uint64_t survivors) {
    options settings = {.max_age = MAX_AGE};
    census_history history = {0};
    while (censuses--)
        census_record(&history, &(census){.bytes = {survivors}});
    return site_limits_after(&settings, &history, &(tenuring_budget){.survivor_room = 1000}).at_start_up;
}

static void what_survives_start_up_is_promoted_if_there_is_room_for_a_mistake(void **state) {
    (void)state;
    assert_true(is_start_up(1, 400));
    assert_false(is_start_up(1, 600));
    assert_false(is_start_up(2, 400));
    site_limits starting = {.max_age = MAX_AGE, .at_start_up = true};
    site_decision first = decide(lasting(2, 2), starting, NONE);
    assert_int_equal(first.threshold, 0);
    assert_string_equal(first.reason, "made at start-up");
    starting.min_age = 1;
    assert_int_equal(decide(lasting(2, 2), starting, NONE).threshold, 1);
    assert_int_equal(decide(lasting(2, 2), (site_limits){.max_age = MAX_AGE}, first).threshold, 2);
}

typedef struct question {
    survival_curve curve;
    site_costs costs;
    site_limits limits;
    site_decision previous;
} question;

static double random_share(void) {
    return random_below(2) ? 1 : (double)random_below(101) / 100;
}

static double random_cost(void) {
    return exp2((double)random_below(80) / 10 - 4);
}

static question random_question(void) {
    question q = {.curve.known = 1 + (unsigned)random_below(TN_AGES)};
    for (unsigned age = 0; age < TN_AGES; age++)
        q.curve.alive[age] = (age ? q.curve.alive[age - 1] : 1) * random_share();
    q.curve.record = q.curve.alive[0];
    q.costs.first_cost = random_cost();
    q.costs.keep_cost = random_cost();
    q.costs.promote_cost = random_cost();
    q.costs.birth_cost = random_cost();
    q.limits.min_age = random_below(2) ? 0 : (unsigned)random_below(TN_AGES);
    q.limits.max_age = q.limits.min_age + (unsigned)random_below(TN_AGES - q.limits.min_age);
    q.limits.may_pretenure = !q.limits.min_age && random_below(4);
    if (random_below(4)) {
        bool born_old = !random_below(3);
        q.previous = (site_decision){"earlier", born_old ? 0 : (unsigned)random_below(TN_AGES), born_old};
    }
    return q;
}

static site_decision answer(const question *q) {
    return site_policy(&q->curve, &q->costs, &q->limits, q->previous);
}

/* The model, from the other side: each byte pays by the age at which it dies or is promoted. */
static double cost_at(const question *q, unsigned threshold) {
    double paid = q->costs.first_cost, total = 0;
    for (unsigned age = 0; age < threshold; age++) {
        total += (q->curve.alive[age] - q->curve.alive[age + 1]) * paid;
        paid += q->costs.keep_cost;
    }
    return total + q->curve.alive[threshold] * (paid + q->costs.promote_cost);
}

static double least_cost_if_young(const question *q) {
    double least = cost_at(q, q->limits.min_age);
    for (unsigned age = q->limits.min_age; age <= q->limits.max_age && age <= q->curve.known; age++)
        least = fmin(least, cost_at(q, age));
    return least;
}

static void the_choice_is_the_cheapest_within_its_margins(void **state) {
    (void)state;
    seed_random();
    for (int trial = 0; trial < TRIALS; trial++) {
        question q = random_question();
        site_decision chosen = answer(&q);
        double young = least_cost_if_young(&q), old = q.costs.birth_cost + q.costs.promote_cost;
        if (chosen.born_old) {
            assert_true(old <= (q.previous.born_old ? BIRTH_MARGIN : 1) * young);
            assert_true(q.curve.alive[0] >= 0.5);
            continue;
        }
        bool stands = q.previous.reason && chosen.threshold == q.previous.threshold;
        assert_true(cost_at(&q, chosen.threshold) <= (stands ? THRESHOLD_MARGIN : 1 + 1e-9) * young);
        if (q.limits.may_pretenure && q.curve.alive[0] == 1)
            assert_true(young <= BIRTH_MARGIN * old);
    }
}

static void limits_hold_and_the_same_evidence_changes_nothing(void **state) {
    (void)state;
    seed_random();
    for (int trial = 0; trial < TRIALS; trial++) {
        question q = random_question();
        site_decision chosen = q.previous = answer(&q);
        assert_non_null(chosen.reason);
        assert_in_range(chosen.threshold, q.limits.min_age, q.limits.max_age);
        assert_true(!chosen.born_old || (q.limits.may_pretenure && chosen.threshold == 0));
        site_decision again = answer(&q);
        assert_true(again.threshold == chosen.threshold && again.born_old == chosen.born_old);
    }
}

typedef struct watched_site {
    site_census census;
    site_decision decision;
} watched_site;

typedef enum evidence { SURVIVORS, DEATHS, DEAD_HOLDOUTS } evidence;

/* One marking. Returns how many samples it saw. */
static unsigned observe(watched_site *site, evidence seen) {
    unsigned samples = 1 + (unsigned)random_below(16);
    for (unsigned i = 0; i < samples; i++) {
        if (seen == DEAD_HOLDOUTS)
            site_census_count_holdout(&site->census, false);
        else
            site_census_count(&site->census, UNSEEN, 0, seen == SURVIVORS);
        if (seen == SURVIVORS)
            site_census_count(&site->census, 0, 1, true);
    }
    site_census_close(&site->census);
    site->decision = decide(site_census_curve(&site->census), ANY, site->decision);
    return samples;
}

static void decisions_reverse_soon_however_long_they_stood(void **state) {
    (void)state;
    static const unsigned most_samples[] = {[SURVIVORS] = 320, [DEATHS] = 96, [DEAD_HOLDOUTS] = 48};
    seed_random();
    watched_site site = {0};
    for (int phase = 0; phase < 200; phase++) {
        evidence seen = phase % 2 == 0 ? SURVIVORS : DEATHS + (evidence)random_below(2);
        for (unsigned samples = 0; site.decision.born_old != (seen == SURVIVORS);) {
            samples += observe(&site, seen);
            assert_in_range(samples, 0, most_samples[seen]);
        }
        for (uint64_t markings = random_magnitude(10); markings > 0; markings--) {
            observe(&site, seen);
            assert_int_equal(site.decision.born_old, seen == SURVIVORS);
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_population_gets_its_own_answer),
        cmocka_unit_test(without_evidence_nothing_changes),
        cmocka_unit_test(larger_objects_cost_less_for_each_byte),
        cmocka_unit_test(only_scattered_survivors_pay_for_copying),
        cmocka_unit_test(one_burst_does_not_begin_births_in_the_old_generation_nor_end_them),
        cmocka_unit_test(what_survives_start_up_is_promoted_if_there_is_room_for_a_mistake),
        cmocka_unit_test(the_choice_is_the_cheapest_within_its_margins),
        cmocka_unit_test(limits_hold_and_the_same_evidence_changes_nothing),
        cmocka_unit_test(decisions_reverse_soon_however_long_they_stood),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
