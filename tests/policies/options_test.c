#include "base/options/option_table.h"
#include "base/options/options.h"
#include "base/options/parse.h"
#include "tests/policies/support.h"

#include <stdlib.h>
#include <string.h>

static options parsed(const char *text) {
    options settings;
    tn_error error;
    if (!options_parse(&settings, text, NULL, &error))
        fail_msg("%s: %s", text, error.message);
    return settings;
}

/* Clang cannot read an atomic member of a temporary. */
static uint64_t max_heap_in(const char *text) {
    options settings = parsed(text);
    return settings.max_heap;
}

static double headroom_in(const char *text) {
    options settings = parsed(text);
    return settings.headroom;
}

static const char *refusal(const char *text, const char *overrides) {
    static tn_error error;
    options settings;
    if (options_parse(&settings, text, overrides, &error))
        fail_msg("accepted: %s", text);
    assert_int_equal(error.code, TN_ERROR_OPTION);
    assert_false(options_parse(&settings, text, overrides, NULL));
    return error.message;
}

static void defaults(void **state) {
    (void)state;
    options o = parsed(NULL);
    assert_true(!o.max_heap && !o.min_heap && !o.gc_threads && !o.survivor_budget);
    assert_true(!o.log[0] && !o.profile[0] && !o.advice[0]);
    assert_true(!o.verify && !o.continuous && o.pretenure == SWITCH_AUTO && o.scope_adapt);
    assert_true(o.policy == POLICY_SITES && o.strategy == STRATEGY_MEMORY && o.census == CENSUS_AT_MARK);
    assert_true(o.dark_matter == DARK_APPORTION && o.region_age == REGION_AGE_MIN);
    assert_true(o.tenuring_age == 7 && o.min_age == 1 && o.max_age == 15 && o.cohort_floor == 32768);
    assert_true(o.uncommit_delay_ms == 10000 && o.pretenure_samples == 100);
    assert_true(o.mortality == 0.1 && o.dense_garbage == 0.25 && o.dense_used == 0.3);
    assert_true(o.pretenure_above == 0.95 && o.pretenure_below == 0.6);
}

static void sizes_are_powers_of_1024(void **state) {
    (void)state;
    const char *same[] = {"max_heap=512M",     "max_heap=512mb",         "MAX_HEAP = 512 MiB", "max_heap=.5g",
                          "max_heap=524288K,", " ,max_heap=536870912\n", "max_heap=536870912B"};
    for (size_t i = 0; i < COUNT_OF(same); i++)
        assert_int_equal(max_heap_in(same[i]), 512 << 20);
    assert_int_equal(max_heap_in("max_heap=1.5g"), 1536 << 20);
    assert_int_equal(max_heap_in("max_heap=2M"), 2 << 20);
    assert_int_equal(max_heap_in("max_heap=1T"), UINT64_C(1) << 40);
}

static void headroom_is_a_share_that_may_exceed_the_whole(void **state) {
    (void)state;
    assert_true(headroom_in(NULL) == 1);
    assert_true(headroom_in("headroom=250%") == 2.5 && headroom_in("headroom=0.25") == 0.25);
    assert_non_null(strstr(refusal("headroom=0", NULL), "from 1% to 10000%"));
    assert_non_null(strstr(refusal("headroom=101", NULL), "from 1% to 10000%"));
}

static void each_choice_has_its_constant(void **state) {
    (void)state;
    options o = parsed("Policy=FEEDBACK, strategy=cpu, census=evac, dark_matter=ignore, region_age=majority");
    assert_true(o.policy == POLICY_FEEDBACK && o.strategy == STRATEGY_CPU &&
                o.census == CENSUS_AT_EVACUATION);
    assert_true(o.dark_matter == DARK_IGNORE && o.region_age == REGION_AGE_MAJORITY);
    o = parsed("policy=fixed,region_age=max,verify=ON,pretenure=false");
    assert_true(o.policy == POLICY_FIXED && o.region_age == REGION_AGE_MAX && o.verify && !o.pretenure);
    assert_string_equal(options_policy_name(POLICY_MORTALITY), "mortality");
}

static void paths_keep_their_case_and_spaces(void **state) {
    (void)state;
    options o = parsed("LOG= My Logs/GC=1.log ,profile=P.csv");
    assert_string_equal(o.log, "My Logs/GC=1.log");
    assert_string_equal(o.profile, "P.csv");
    o = parsed("log=StdErr");
    assert_string_equal(o.log, "stderr");
    assert_int_equal(parsed("log=a,log=").log[0], 0);

    char text[OPTION_PATH_MAX + 8] = "log=";
    memset(text + 4, 'x', OPTION_PATH_MAX - 1);
    assert_int_equal(strlen(parsed(text).log), OPTION_PATH_MAX - 1);
    text[4 + OPTION_PATH_MAX - 1] = 'x';
    assert_contains(refusal(text, NULL), "under 1024 bytes");
}

static void overrides_win_and_are_checked_with_the_rest(void **state) {
    (void)state;
    options o;
    assert_true(options_parse(&o, "min_heap=64M,max_heap=8M,verify=on", "max_heap=1G", NULL));
    assert_true(o.max_heap == 1 << 30 && o.verify);
    assert_contains(refusal("", "policy=best"), "TENURE_OPTIONS: bad value 'best'");
}

static void mistakes_are_named(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"max_haep=1G", "'max_haep'; the nearest is max_heap, which takes a size from 2M to 1T"},
        {"tenuring-age=1", "the nearest is tenuring_age"},
        {"policy=mortal", "'mortal' for policy, which takes adaptive, fixed, mortality, feedback"},
        {"verify", "verify needs '=' and a value: on or off"},
        {"verify=2", "on or off"},
        {"tenuring_age=16", "from 0 to 15"},
        {"tenuring_age=1.5", "'1.5'"},
        {"tenuring_age=4294967297", "tenuring_age"},
        {"gc_threads=-1", "'-1'"},
        {"max_heap=", "max_heap"},
        {"max_heap=0", "from 2M"},
        {"max_heap=2047K", "from 2M"},
        {"max_heap=1025G", "to 1T"},
        {"max_heap=16777217T", "to 1T"},
        {"max_heap=18446744073709551616", "to 1T"},
        {"max_heap=512MBs", "'512MBs'"},
        {"mortality=1.01", "from 0 to 1"},
        {"mortality=nan", "'nan'"},
        {"mortality=0,5", "unknown option '5'"},
        {"min_heap=1G,max_heap=512M", "min_heap (1G) must not exceed max_heap (512M)"},
        {"min_age=5,max_age=4", "min_age (5) must not exceed max_age (4)"},
        {"pretenure_below=0.99", "must not exceed pretenure_above"},
        {"profile=a,advice=a", "the same file"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_contains(refusal(cases[i][0], NULL), cases[i][1]);
}

/* The manual gives only the ends of a range. */
static const char *in_brief(char allowed[ALLOWED_TEXT_MAX], const option_spec *option) {
    if (strcmp(option->name, "policy") == 0)
        return "[a policy](tenuring.md#policies)";
    const char *range = strstr(option_allowed_values(allowed, option), " from ");
    return option->kind == OPTION_PATH ? "a path" : range ? range + strlen(" from ") : allowed;
}

static void the_manual_matches_the_table(void **state) {
    (void)state;
    char *manual = get_file(SOURCE_DIR "/docs/options.md");
    size_t count = 0;
    for (const option_spec *option = option_table; option->name; option++, count++) {
        char allowed[ALLOWED_TEXT_MAX];
        char row[512];
        snprintf(row, sizeof row, "| `%s` | %s | %s | %s |", option->name,
                 option->initial ? option->initial : option->unset, in_brief(allowed, option), option->help);
        assert_contains(manual, row);
        snprintf(row, sizeof row, "`%s`", option->name);
        const char *fixed = strstr(manual, "change all but");
        assert_int_equal(memmem(fixed, strcspn(fixed, "."), row, strlen(row)) != NULL, !option->changes);
    }
    assert_contains(manual, "\n## Statistics");
    const char *end = strstr(manual, "\n## Statistics");
    size_t rows = 0;
    for (const char *at = manual; (at = strstr(at + 1, "\n| `")) && at < end;)
        rows++;
    assert_int_equal(rows, count);
    free(manual);
}

#define ROW_OF_POLICY(constant, name, function) "\n| `" name "`",

static void the_manual_describes_every_policy(void **state) {
    (void)state;
    char *manual = get_file(SOURCE_DIR "/docs/tenuring.md");
    const char *rows[] = {BUILT_IN_POLICIES(ROW_OF_POLICY)};
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++)
        assert_contains(manual, rows[i]);
    free(manual);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults),
        cmocka_unit_test(sizes_are_powers_of_1024),
        cmocka_unit_test(headroom_is_a_share_that_may_exceed_the_whole),
        cmocka_unit_test(each_choice_has_its_constant),
        cmocka_unit_test(paths_keep_their_case_and_spaces),
        cmocka_unit_test(overrides_win_and_are_checked_with_the_rest),
        cmocka_unit_test(mistakes_are_named),
        cmocka_unit_test(the_manual_matches_the_table),
        cmocka_unit_test(the_manual_describes_every_policy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
