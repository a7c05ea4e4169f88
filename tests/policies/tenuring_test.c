#include "base/options/parse.h"
#include "policies/tenuring.h"
#include "tests/policies/support.h"

#include <fenv.h>
#include <string.h>

enum { MB = 1 << 20 };

typedef struct rig {
    options settings;
    census_history history;
    tenuring_budget budget;
    tenuring decision;
} rig;

static rig start(const char *text, tenuring_budget budget) {
    rig r = {.budget = budget};
    assert_true(options_parse(&r.settings, text, NULL, NULL));
    r.decision = tenuring_initial(&r.settings);
    return r;
}

static census *decide(rig *r, const census *counted) {
    census *kept = census_record(&r->history, counted);
    r->decision = tenuring_decide(&r->settings, &r->history, r->decision, &r->budget);
    return kept;
}

static unsigned threshold_after(rig *r, const double megabytes[TN_AGES]) {
    census counted = {0};
    for (unsigned age = 0; age < TN_AGES; age++)
        counted.bytes[age] = (uint64_t)(megabytes[age] * MB);
    decide(r, &counted);
    return r->decision.threshold;
}

#define AFTER(r, ...) threshold_after(r, (double[TN_AGES]){__VA_ARGS__})

/* A program that adds 100 MB a cycle, of which survival[a] lives from age a to the next. The collector obeys
 * the policy. If asked, samples show it the whole curve. */
static unsigned live_cycles(rig *r, const double survival[TN_AGES], unsigned cycles, bool sampled) {
    survival_curve *curve = &r->budget.sampled;
    *curve = (survival_curve){.alive = {1}, .known = sampled ? TN_AGES : 0};
    for (unsigned age = 0; age < MAX_AGE; age++)
        curve->alive[age + 1] = curve->alive[age] * survival[age];
    while (cycles--) {
        census counted = {.bytes = {100 * MB}};
        for (unsigned age = 0; age < MAX_AGE; age++)
            counted.bytes[age + 1] =
                (uint64_t)((double)census_stayed(census_at(&r->history, 0), age) * survival[age]);
        census *kept = decide(r, &counted);
        for (unsigned age = r->decision.threshold; age < TN_AGES; age++)
            kept->promoted[age] = kept->bytes[age];
    }
    return r->decision.threshold;
}

static const double LASTING[TN_AGES] = {0.5, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
static const double KNEE_AT_TWO[TN_AGES] = {0.3, 0.3, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
static const double QUEUE[TN_AGES] = {1, 1, 1, 0};
static const tenuring_budget NO_BUDGET = {0};
static const tenuring_budget DEAR_PROMOTION = {.mark_cost = 1, .promote_cost = 6};

static void fixed_ignores_the_census_and_the_clamps(void **state) {
    (void)state;
    rig r = start("policy=fixed,tenuring_age=0,min_age=3", NO_BUDGET);
    assert_int_equal(AFTER(&r, 100), 0);
    assert_int_equal(AFTER(&r, 100, 1), 0);
    assert_int_equal(r.decision.promoted, 0xffff);
}

static void mortality_finds_the_knee(void **state) {
    (void)state;
    rig r = start("policy=mortality", NO_BUDGET);
    assert_int_equal(r.decision.threshold, 7);
    assert_int_equal(AFTER(&r, 100), 1);
    assert_int_equal(AFTER(&r, 100, 10), 2);
    assert_int_equal(AFTER(&r, 100, 10, 3), 3);
    assert_int_equal(AFTER(&r, 100, 10, 3, 2.9), 3);
    assert_int_equal(AFTER(&r, 100, 10, 3, 2.9), 3);
    assert_int_equal(AFTER(&r, 100, 98, 9.9, 3), 1);
}

static void mortality_needs_more_than_the_floor_and_the_rate(void **state) {
    (void)state;
    rig r = start("policy=mortality,cohort_floor=10M", NO_BUDGET);
    AFTER(&r, 10);
    assert_int_equal(AFTER(&r, 100, 0), 1);
    assert_int_equal(AFTER(&r, 100, 90), 1);
    assert_int_equal(AFTER(&r, 100, 89), 2);
}

static void strategy_cpu_promotes_past_a_dying_cohort(void **state) {
    (void)state;
    rig r = start("policy=mortality,strategy=cpu,max_age=4", NO_BUDGET);
    AFTER(&r, 100, 100, 100, 100);
    assert_int_equal(AFTER(&r, 100, 10, 99, 10, 10), 2);
    assert_int_equal(r.decision.promoted, 1 << 2 | ages_from(4));
}

static void feedback_promotes_what_overflows(void **state) {
    (void)state;
    rig r = start("policy=feedback,survivor_budget=6M,max_age=12", (tenuring_budget){.survivor_room = 1});
    assert_int_equal(AFTER(&r, 3, 2, 1), 12);
    assert_int_equal(AFTER(&r, 3, 2, 1, 1, 9), 3);
    assert_int_equal(AFTER(&r, 7), 1);
    r = start("policy=feedback", (tenuring_budget){.survivor_room = 4 * MB});
    assert_int_equal(AFTER(&r, 3, 1, 1), 2);
}

/* JDK-8365956. */
static void promotions_are_not_counted_as_deaths(void **state) {
    (void)state;
    const char *policies[] = {"policy=mortality", "policy=adaptive", "policy=adaptive"};
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        bool measured = i == 2;
        rig r = start(policies[i], measured ? DEAR_PROMOTION : NO_BUDGET);
        unsigned steady = live_cycles(&r, KNEE_AT_TWO, 20, measured);
        assert_in_range(steady, 2, 3);
        for (int cycle = 0; cycle < 10; cycle++)
            assert_int_equal(live_cycles(&r, KNEE_AT_TWO, 1, measured), steady);
    }
}

static void adaptive_outwaits_a_queue_that_mortality_promotes(void **state) {
    (void)state;
    rig r = start("policy=mortality", DEAR_PROMOTION);
    assert_int_equal(live_cycles(&r, QUEUE, 30, /*sampled=*/true), 1);
    r = start("", DEAR_PROMOTION);
    assert_in_range(live_cycles(&r, QUEUE, 30, /*sampled=*/true), 4, MAX_AGE);
}

static void adaptive_does_not_wait_when_promotion_is_cheap(void **state) {
    (void)state;
    rig r = start("", (tenuring_budget){.mark_cost = 1, .promote_cost = 0.5});
    assert_int_equal(live_cycles(&r, QUEUE, 30, /*sampled=*/true), 1);
}

static void adaptive_follows_a_change_of_phase(void **state) {
    (void)state;
    rig r = start("", DEAR_PROMOTION);
    assert_int_equal(live_cycles(&r, LASTING, 30, /*sampled=*/true), 1);
    assert_in_range(live_cycles(&r, QUEUE, 10, /*sampled=*/true), 4, MAX_AGE);
    assert_int_equal(live_cycles(&r, LASTING, 30, /*sampled=*/true), 1);
}

static void adaptive_yields_to_memory_pressure(void **state) {
    (void)state;
    rig r = start("", DEAR_PROMOTION);
    live_cycles(&r, QUEUE, 30, /*sampled=*/true);
    r.budget.survivor_room = 250 * MB;
    assert_in_range(live_cycles(&r, QUEUE, 1, /*sampled=*/true), 1, 2);
}

static unsigned inspect(const tn_policy_input *input, void *answer) {
    assert_int_equal(input->census_count, 2);
    assert_int_equal(input->censuses[0][1], 5 * MB);
    assert_int_equal(input->censuses[1][0], 9 * MB);
    assert_int_equal(input->threshold, 7);
    assert_int_equal(input->survivor_budget, 123);
    return *(unsigned *)answer;
}

static void a_registered_policy_sees_the_history_and_is_clamped(void **state) {
    (void)state;
    rig r = start("policy=fixed,min_age=2,max_age=9", (tenuring_budget){.survivor_room = 123});
    AFTER(&r, 9);
    AFTER(&r, 8, 5);
    unsigned cases[][2] = {{0, 2}, {5, 5}, {UINT32_MAX, 9}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        tenuring answer = tenuring_ask(inspect, &cases[i][0], &r.settings, &r.history, r.decision, &r.budget);
        assert_int_equal(answer.threshold, cases[i][1]);
    }
}

static void assert_sound(const rig *r) {
    tenuring decision = r->decision;
    assert_in_range(decision.threshold, r->settings.min_age, r->settings.max_age);
    assert_int_equal(__builtin_ctz(decision.promoted), decision.threshold);
    assert_int_equal(decision.promoted & ages_from(r->settings.max_age), ages_from(r->settings.max_age));
    assert_true(strlen(decision.reason) > 0);
    assert_false(fetestexcept(FE_DIVBYZERO | FE_INVALID));
}

static rig random_rig(void) {
    const char *policies[] = {"policy=adaptive", "policy=feedback", "policy=mortality",
                              "policy=mortality,strategy=cpu"};
    rig r = start(policies[random_below(COUNT_OF(policies))], NO_BUDGET);
    r.budget.survivor_room = random_magnitude(64);
    r.budget.mark_cost = (double)random_magnitude(20) / 1000;
    r.budget.promote_cost = (double)random_magnitude(20) / 1000;
    r.settings.max_age = (unsigned)random_below(TN_AGES);
    r.settings.min_age = (unsigned)random_below(r.settings.max_age + 1);
    r.settings.cohort_floor = random_magnitude(24);
    r.settings.mortality = (double)random_below(11) / 10;
    return r;
}

/* Each rig decides first with no history at all: JDK-8332717. */
static void no_history_breaks_the_clamps_or_divides_by_zero(void **state) {
    (void)state;
    seed_random();
    feclearexcept(FE_ALL_EXCEPT);
    for (int round = 0; round < 2000; round++) {
        rig r = random_rig();
        r.decision = tenuring_decide(&r.settings, &r.history, r.decision, &r.budget);
        assert_sound(&r);
        for (int cycle = 0; cycle < 20; cycle++) {
            census counted = {0};
            unsigned bits = 1 + (unsigned)random_below(64);
            for (uint64_t age = random_below(TN_AGES + 1); age-- > 0;) {
                counted.bytes[age] = random_magnitude(bits);
                counted.promoted[age] = random_magnitude(bits);
            }
            decide(&r, &counted);
            assert_sound(&r);
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fixed_ignores_the_census_and_the_clamps),
        cmocka_unit_test(mortality_finds_the_knee),
        cmocka_unit_test(mortality_needs_more_than_the_floor_and_the_rate),
        cmocka_unit_test(strategy_cpu_promotes_past_a_dying_cohort),
        cmocka_unit_test(feedback_promotes_what_overflows),
        cmocka_unit_test(promotions_are_not_counted_as_deaths),
        cmocka_unit_test(adaptive_outwaits_a_queue_that_mortality_promotes),
        cmocka_unit_test(adaptive_does_not_wait_when_promotion_is_cheap),
        cmocka_unit_test(adaptive_follows_a_change_of_phase),
        cmocka_unit_test(adaptive_yields_to_memory_pressure),
        cmocka_unit_test(a_registered_policy_sees_the_history_and_is_clamped),
        cmocka_unit_test(no_history_breaks_the_clamps_or_divides_by_zero),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
