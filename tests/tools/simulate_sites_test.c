/* `tenure simulate` under policy=sites. */
#include "tests/tools/run.h"

#include <jansson.h>
#include <stdio.h>
#include <string.h>

#define SIMULATE "simulate trace.csv --interval 32000"

/* Each step allocates a row for each of three sites: 100 steps to a scavenge. */
enum { INTERVAL = 32000, ROW = 64, STEP = 5 * ROW, STEPS = 6000, FOREVER = 0, BRIEFLY = 5 * INTERVAL / 2 };

static void put_row(FILE *file, int birth, int life, int size, const char *site) {
    if (life == FOREVER)
        fprintf(file, "%d,,%d,%s\n", birth, size, site);
    else
        fprintf(file, "%d,%d,%d,%s\n", birth, birth + life, size, site);
}

/* A server's records, connections and scratch, as "site,type". The first two swap lifetimes at a step. */
static void write_server(const char *records, const char *connections, const char *scratch, int swap_at) {
    FILE *file = fopen("trace.csv", "w");
    fputs("birth,death,size,site,type\n", file);
    for (int step = 0; step < STEPS; step++) {
        put_row(file, step * STEP, step < swap_at ? FOREVER : BRIEFLY, ROW, records);
        put_row(file, step * STEP + ROW, step < swap_at ? BRIEFLY : FOREVER, ROW, connections);
        put_row(file, step * STEP + 2 * ROW, 1, 3 * ROW, scratch);
    }
    fclose(file);
}

static void write_named_server(int swap_at) {
    write_server("records,entry", "connections,entry", "scratch,cell", swap_at);
}

static printed simulate(const char *options) {
    return tenure(0, SIMULATE " --json --options '%s'", options);
}

/* A field of a large site, or NULL if the site is not shown. It lasts until the next call. */
static json_t *of_site(printed run, const char *name, const char *field) {
    static json_t *all;
    json_decref(all);
    all = json_loads(run.out, 0, NULL);
    const json_t *sites = json_object_get(all, "sites");
    assert_true(json_is_array(sites));
    for (size_t i = 0; i < json_array_size(sites); i++)
        if (strcmp(json_string_value(json_object_get(json_array_get(sites, i), "site")), name) == 0)
            return json_object_get(json_array_get(sites, i), field);
    return NULL;
}

static void what_lasts_is_born_old_and_scratch_is_not(void **state) {
    (void)state;
    write_named_server(STEPS);
    uint64_t at_best_age = figure(simulate("policy=fixed,tenuring_age=0"), "copied");
    printed run = simulate("");
    assert_true(json_is_true(of_site(run, "records", "born_old")));
    assert_string_equal(json_string_value(of_site(run, "scratch", "reason")), "none survive");
    assert_float_equal(json_number_value(of_site(run, "scratch", "share")), 0.6, 1e-6);
    assert_int_equal(figure(run, "pretenured"), 0); /* which is the advice's */
    assert_true(figure(run, "born_old") > STEPS * ROW * 9 / 10);
    assert_true(figure(run, "copied") < at_best_age);

    const char *text = tenure(0, SIMULATE).out;
    assert_contains(text, "records, entry: 20.0% of the bytes\n  % alive from age 0: 100 100");
    assert_contains(text, "from 32000: born old (most would be promoted anyway)");
}

static void each_site_gets_its_own_threshold_and_follows_a_swap(void **state) {
    (void)state;
    const char *names[] = {"records", "connections"};
    for (int swapped = 0; swapped <= 1; swapped++) {
        write_named_server(swapped ? STEPS / 2 : STEPS);
        printed run = simulate("pretenure=off");
        assert_int_equal(json_integer_value(of_site(run, names[swapped], "threshold")), 0);
        assert_int_equal(json_integer_value(of_site(run, names[!swapped], "threshold")), 3);
        const json_t *alive = of_site(run, names[!swapped], "alive");
        assert_float_equal(json_number_value(json_array_get(alive, 1)), 1, 0.01);
        assert_float_equal(json_number_value(json_array_get(alive, 2)), 0.5, 0.15);
    }
}

static void pretenuring_stops_when_a_site_turns_to_scratch(void **state) {
    (void)state;
    FILE *file = fopen("trace.csv", "w");
    fputs("birth,death,size,site\n", file);
    for (int step = 0; step < STEPS; step++)
        put_row(file, step * STEP, step < STEPS / 2 ? FOREVER : 1, STEP, "loader");
    fclose(file);
    printed run = simulate("");
    assert_true(
        json_is_true(json_object_get(json_array_get(of_site(run, "loader", "decisions"), 0), "born_old")));
    assert_true(json_is_false(of_site(run, "loader", "born_old")));
    assert_int_equal(figure(run, "tenured_garbage"), INTERVAL); /* the holdouts tell at the next scavenge */
}

static void assert_same_costs(const char *options, const char *others) {
    const char *names[] = {"copied", "promoted", "tenured_garbage", "pause_p90", "pause_max"};
    uint64_t expected[COUNT_OF(names)];
    printed run = simulate(others);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        expected[i] = figure(run, names[i]);
    run = simulate(options);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_int_equal(figure(run, names[i]), expected[i]);
}

static void options_bound_every_site(void **state) {
    (void)state;
    write_named_server(STEPS);
    assert_same_costs("min_age=2,max_age=2,tenuring_age=2", "policy=fixed,tenuring_age=2");
    assert_same_costs("census=evac", "census=evac,policy=adaptive");
    assert_int_equal(figure(simulate("pretenure=off"), "born_old"), 0);
    assert_int_equal(json_integer_value(of_site(simulate("survivor_budget=1"), "connections", "threshold")),
                     0);
    put_file("advice.csv", "lifetime,site\nlong,records\n");
    printed run = simulate("advice=advice.csv");
    assert_int_equal(figure(run, "pretenured"), STEPS * ROW);
    assert_null(of_site(run, "records", "site"));
}

static void without_a_site_the_type_decides_and_then_the_heap(void **state) {
    (void)state;
    write_named_server(STEPS);
    uint64_t by_site = figure(simulate("pretenure=off"), "copied");
    write_server(",record", ",connection", ",cell", STEPS);
    assert_int_equal(figure(simulate(""), "copied"), by_site);
    write_server(",", ",", ",", STEPS);
    assert_int_not_equal(figure(simulate(""), "copied"), by_site);
    assert_same_costs("", "policy=adaptive");
}

static void sites_with_few_samples_follow_their_type(void **state) {
    (void)state;
    FILE *file = fopen("trace.csv", "w");
    fputs("birth,death,size,site,type\n", file);
    for (int row = 0; row <= 1000; row++)
        fprintf(file, "%d,,%d,line%d,record\n", row * STEP, STEP, row);
    fclose(file);
    printed run = simulate("");
    assert_int_equal(figure(run, "copied"),
                     1000 * STEP); /* once each, which the heap's min_age would not allow */
    assert_int_equal(figure(run, "born_old"), 0);
}

static void any_name_is_safe_to_print(void **state) {
    (void)state;
    write_server("\"a\"\"\xff\x1b[2J%s\",entry", "b,entry", "c,cell", STEPS);
    assert_non_null(of_site(simulate(""), "a\"\xef\xbf\xbd\xef\xbf\xbd[2J%s", "site"));
    assert_null(strchr(tenure(0, SIMULATE).out, '\x1b'));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_lasts_is_born_old_and_scratch_is_not),
        cmocka_unit_test(each_site_gets_its_own_threshold_and_follows_a_swap),
        cmocka_unit_test(pretenuring_stops_when_a_site_turns_to_scratch),
        cmocka_unit_test(options_bound_every_site),
        cmocka_unit_test(without_a_site_the_type_decides_and_then_the_heap),
        cmocka_unit_test(sites_with_few_samples_follow_their_type),
        cmocka_unit_test(any_name_is_safe_to_print),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
