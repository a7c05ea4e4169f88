/* Other tests trust fault injection to do what they ask, so it is tested by itself. */
#include "base/fault.h"

#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

static uint64_t next_64_outcomes(void) {
    uint64_t outcomes = 0;
    for (unsigned i = 0; i < 64; i++)
        outcomes = outcomes << 1 | fault_fires(FAULT_COPY);
    return outcomes;
}

static uint64_t outcomes_at(unsigned one_in, uint64_t seed) {
    fault_reset(seed);
    fault_set_rate(FAULT_COPY, one_in);
    uint64_t outcomes = next_64_outcomes();
    assert_int_equal(fault_count(FAULT_COPY), __builtin_popcountll(outcomes));
    return outcomes;
}

static void rates_follow_the_seed(void **state) {
    (void)state;
    assert_int_equal(outcomes_at(0, 1), 0);
    assert_int_equal(outcomes_at(1, 1), UINT64_MAX);
    uint64_t first = outcomes_at(2, 1);
    assert_in_range(__builtin_popcountll(first), 16, 48);
    assert_int_equal(outcomes_at(2, 1), first);
    assert_int_not_equal(outcomes_at(2, 2), first);
}

static void the_nth_chance_fires_once(void **state) {
    (void)state;
    fault_reset(1);
    fault_set_nth(FAULT_COPY, 3);
    assert_false(fault_fires(FAULT_METADATA));
    assert_int_equal(next_64_outcomes(), UINT64_C(1) << (64 - 3));
}

static void *pass_checkpoint(void *degenerated) {
    *(bool *)degenerated = fault_checkpoint(AT_EVACUATE);
    return NULL;
}

static void a_hold_waits_until_released(void **state) {
    (void)state;
    fault_reset(1);
    fault_hold(AT_EVACUATE);
    assert_false(fault_is_held(AT_EVACUATE));
    assert_false(fault_checkpoint(AT_UPDATE));

    bool degenerated = false;
    pthread_t collector;
    assert_int_equal(pthread_create(&collector, NULL, pass_checkpoint, &degenerated), 0);
    while (!fault_is_held(AT_EVACUATE))
        sched_yield();
    fault_degenerate_at(AT_EVACUATE);
    fault_release(AT_EVACUATE);
    pthread_join(collector, NULL);
    assert_true(degenerated);
    assert_false(fault_checkpoint(AT_EVACUATE));
}

static void reset_forgets_everything(void **state) {
    (void)state;
    fault_hold(AT_OLD_MARK);
    assert_true(fault_holds(AT_OLD_MARK));
    fault_start_old_marking();
    fault_degenerate_at(AT_MARK);
    rare(RARE_STALL);
    fault_reset(1);
    assert_false(fault_holds(AT_OLD_MARK));
    assert_false(fault_wants_old_marking());
    assert_false(fault_checkpoint(AT_MARK));
    assert_int_equal(rare_count(RARE_STALL), 0);
}

static void everything_has_a_name(void **state) {
    (void)state;
    for (fault which = 0; which < FAULT_COUNT; which++)
        assert_non_null(fault_name(which));
    for (rare_path path = 0; path < RARE_COUNT; path++)
        assert_non_null(rare_name(path));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rates_follow_the_seed),       cmocka_unit_test(the_nth_chance_fires_once),
        cmocka_unit_test(a_hold_waits_until_released), cmocka_unit_test(reset_forgets_everything),
        cmocka_unit_test(everything_has_a_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
