/* The tools on what a real heap writes, and a real heap on what they write. */
#include "tests/tools/run.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tenure.h>

enum { KEPT = 8192, WINDOW = 16384, STEPS = 100000, STEPS_PER_CYCLE = 5000 };

typedef struct item {
    char payload[248];
} item;

static TN_REF(item) kept[KEPT], window[WINDOW], latest;

/* Three sites: a table that stays, a sliding window, and scratch. Returns the bytes pretenured. */
static uint64_t run_program(const char *options, size_t steps, size_t window_size) {
    tn_error error;
    tn_heap *heap = tn_heap_create(options, &error);
    if (!heap)
        fail_msg("%s", error.message);
    const tn_type *types[3];
    const char *names[] = {"table", "window", "scratch"};
    for (size_t i = 0; i < COUNT_OF(types); i++)
        types[i] = tn_type_define(heap, &(tn_layout){.name = names[i], .size = sizeof(item)}, NULL);
    tn_thread *t = tn_attach(heap);
    assert_true(tn_root_add(t, kept, KEPT) && tn_root_add(t, window, WINDOW) && tn_root_add(t, &latest, 1));

    for (size_t i = 0; i < KEPT; i++)
        tn_store(t, &kept[i], (item *)tn_new(t, types[0]));
    for (size_t step = 1; step <= steps; step++) {
        tn_store(t, &window[step % window_size], (item *)tn_new(t, types[1]));
        for (int i = 0; i < 3; i++)
            tn_store(t, &latest, (item *)tn_new(t, types[2]));
        if (step % STEPS_PER_CYCLE == 0)
            tn_collect(t, TN_YOUNG);
    }
    uint64_t pretenured = tn_stat(heap, "bytes.pretenured");
    tn_heap_destroy(heap);
    return pretenured;
}

static void assert_replays(const char *policy) {
    char options[256];
    snprintf(options, sizeof options, "max_heap=64M,log=gc.log,%s", policy);
    run_program(options, STEPS / 2, WINDOW / 2);
    char *replayed = (char *)tenure(0, "replay gc.log --options %s", policy).out;

    char *log = get_file("gc.log");
    size_t censuses = 0;
    for (char *line = strtok(log, "\n"); line; line = strtok(NULL, "\n")) {
        json_t *record = json_loads(line, 0, NULL);
        if (json_object_get(record, "census")) {
            assert_int_equal(strtol(replayed, &replayed, 10),
                             json_integer_value(json_object_get(record, "threshold")));
            censuses++;
        }
        json_decref(record);
    }
    assert_true(censuses >= STEPS / 2 / STEPS_PER_CYCLE);
    assert_string_equal(replayed, "\n");
    free(log);
}

static void a_log_replays_to_its_own_thresholds(void **state) {
    (void)state;
    assert_replays("policy=fixed,tenuring_age=2");
    assert_replays("policy=mortality");
    assert_replays("policy=mortality,census=evac");
    assert_replays("policy=feedback,survivor_budget=3M");
}

static void a_profile_becomes_advice_that_a_heap_follows(void **state) {
    (void)state;
    run_program("max_heap=64M,profile=profile.csv", STEPS, WINDOW);
    tenure(0, "advise profile.csv -o advice.csv");
    char *advice = get_file("advice.csv");
    const char *table = strstr(advice, "\nimmortal,");
    assert_non_null(table);
    assert_contains(table, "live_heap_test.c:");
    assert_contains(table, ",table,");
    assert_contains(advice, ",window,");
    assert_null(strstr(advice, "scratch"));
    free(advice);

    assert_true(run_program("max_heap=64M,pretenure=off,advice=advice.csv", 0, WINDOW) >=
                KEPT * sizeof(item));
    const char *simulate = "simulate profile.csv --json --options pretenure=off";
    assert_int_equal(figure(tenure(0, "%s", simulate), "pretenured"), 0);
    assert_true(figure(tenure(0, "%s,advice=advice.csv", simulate), "pretenured") >= KEPT * sizeof(item));
}

static void the_manual_lists_every_statistic(void **state) {
    (void)state;
    char *manual = get_file(SOURCE_DIR "/docs/options.md");
    size_t count = 0;
    for (char row[64]; tn_stat_name(count); count++) {
        snprintf(row, sizeof row, "\n| `%s` |", tn_stat_name(count));
        assert_contains(manual, row);
    }
    for (const char *at = strstr(manual, "\n## Statistics"); at && (at = strstr(at + 1, "\n| `"));)
        count--;
    assert_int_equal(count, 0);
    free(manual);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_log_replays_to_its_own_thresholds),
        cmocka_unit_test(a_profile_becomes_advice_that_a_heap_follows),
        cmocka_unit_test(the_manual_lists_every_statistic),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
