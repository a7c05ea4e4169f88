/* `tenure replay` on the logs of HotSpot's collectors. */
#include "tests/tools/run.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DESIRED "Desired survivor size 3000000 bytes, new threshold 15 (max 15)\n"
#define AGE_1 "- age   1:    2000000 bytes,    2000000 total\n"
#define THREE_CENSUSES                                                                    \
    DESIRED DESIRED AGE_1 DESIRED AGE_1 "- age   2:     500000 bytes,    2500000 total\n" \
                                        "- age   4:     600000 bytes,    3100000 total\n"
#define DECIDED "New tenuring threshold 1 (min 1, max 15)\n"

static void assert_reads_as_three_censuses(const char *path) {
    assert_string_equal(tenure(0, "replay %s --options policy=mortality", path).out, "1\n1\n2\n");
    printed run = tenure(0, "replay %s --options policy=feedback", path);
    assert_string_equal(run.out, "15\n15\n3\n");
    assert_string_equal(run.errors, "");
}

static void a_table_reads_the_same_whatever_surrounds_it(void **state) {
    (void)state;
    const char *logs[] = {
        "{Heap before GC invocations=1\n- age   9:  1 bytes,  1 total\n" THREE_CENSUSES ", 0.03 secs]\n",
        "{\"level\":\"info\",\"record\":\"started\"}\n" THREE_CENSUSES "User-Agent: x\nmax-age=0\n",

        "[1s][gc,age] GC(0) " DESIRED "[2s][gc,age] GC(1) " DESIRED
        "[2s][gc,age] GC(1) Age table with threshold 15\r\n"
        "[2s][gc,age] GC(1) - age   1: 2000000 bytes, 2000000 total\r\n[3s][gc,age] GC(2) " DESIRED
        "[3s][gc,age] GC(2) - age   1: 2000000 bytes, 2000000 total\r\n"
        "[3s][gc,age] GC(2) - age   2: 500000 bytes, 2500000 total\r\n"
        "[3s][gc,age] GC(2) - age   4: 600000 bytes, 3100000 total",

        DESIRED "desired\u00a0survivor  size\t3000000\xa0"
                "BYTES\n" AGE_1 DESIRED AGE_1 "\u2013 age\u00a0\u00a02: 500000 bytes, 2500000 total\n"
                "- age 4:\u202f600000 bytes, 3100000 total\n",
    };
    for (size_t i = 0; i < COUNT_OF(logs); i++) {
        put_file("gc.log", logs[i]);
        assert_reads_as_three_censuses("gc.log");
    }
}

/* Around the size of the reader's buffer. */
static void the_hole_that_copytruncate_leaves_is_passed_over(void **state) {
    (void)state;
    const size_t holes[] = {2, 301, 65535, 65536, 65537, 200000};
    for (size_t i = 0; i < COUNT_OF(holes); i++) {
        char *log = calloc(holes[i] + sizeof THREE_CENSUSES, 1);
        memcpy(log + holes[i], THREE_CENSUSES, sizeof THREE_CENSUSES);
        put_bytes("gc.log", log, holes[i] + strlen(THREE_CENSUSES));
        free(log);
        assert_reads_as_three_censuses("gc.log");
    }
    assert_int_equal(system("gzip gc.log"), 0);
    assert_reads_as_three_censuses("gc.log.gz");
}

static void an_endless_stream_of_nuls_is_refused(void **state) {
    (void)state;
    assert_contains(tenure(1, "replay /dev/zero").errors, "over 256M of NULs");
    assert_contains(tenure(1, "report - </dev/zero").errors, "over 256M of NULs");
}

static void a_files_hole_may_be_of_any_size(void **state) {
    (void)state;
    put_file("rest.log", THREE_CENSUSES);
    assert_int_equal(system("truncate -s 1G sparse.log && cat rest.log >>sparse.log"), 0);
    assert_reads_as_three_censuses("sparse.log");
}

static void a_census_that_is_cut_short_is_left_out(void **state) {
    (void)state;
    const char *endings[] = {"Desired survivor size 30", DESIRED "- age ", DESIRED "- age   1:    20",
                             DESIRED "- age   1:    20 bytes,  2\n\n"};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        char log[1024];
        snprintf(log, sizeof log, THREE_CENSUSES "%s", endings[i]);
        put_file("gc.log", log);
        printed run = tenure(0, "replay gc.log --options policy=feedback");
        assert_string_equal(run.out, "15\n15\n3\n");
        assert_contains(run.errors, "cut short");
    }
}

static void a_missing_row_is_noticed(void **state) {
    (void)state;
    put_file("gc.log", DESIRED AGE_1 "- age   3:     5 bytes,    2000010 total\n");
    assert_contains(tenure(0, "replay gc.log").errors, "gc.log:3: the ages so far do not add up");
}

/* The numbers that follow `mark` in a log, from the one at index `first`, must be those that replay prints.
 * HotSpot's ages are `offset` above ours. */
static void assert_gives_logged(const char *path, const char *options, const char *mark, int first,
                                long offset) {
    char *log = get_file(path), *at = log;
    char *printed_thresholds = (char *)tenure(0, "replay '%s' --options %s", path, options).out;
    size_t censuses = count_lines(printed_thresholds);
    int index = 0;
    for (; (at = strstr(at, mark)); index++) {
        long logged = strtol(at + strlen(mark), &at, 10);
        if (index < first)
            continue;
        long replayed = strtol(printed_thresholds, &printed_thresholds, 10) + offset;
        assert_int_equal(replayed < 15 ? replayed : 15, logged);
    }
    assert_true(index >= 10);
    assert_int_equal(censuses, index);
    free(log);
}

/* Each is from a JVM, with -Xlog:gc+age alone, so none names its collector. G1's has a full collection. */
static void each_collectors_own_thresholds_are_reproduced(void **state) {
    (void)state;
    assert_gives_logged(FIXTURES "shenandoah-25.log", "policy=mortality", "New tenuring threshold", 0, 0);
    assert_gives_logged(FIXTURES "serial-17.log", "policy=feedback,min_age=0", "new threshold", 0, 1);
    assert_gives_logged(FIXTURES "g1-25.log", "policy=feedback,min_age=0", "new threshold", 1, 1);
}

static void only_g1s_unified_log_gives_a_table_the_next_budget(void **state) {
    (void)state;
    const char *cases[][3] = {{"Using G1", "max threshold", "15\n15\n"},
                              {"Using Serial", "max threshold", "1\n15\n"},
                              {"[GC pause (G1 Evacuation Pause)", "max", "1\n15\n"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char log[1024];
        snprintf(log, sizeof log,
                 "%s\nDesired survivor size 1000 bytes, new threshold 15 (%s 15)\n" AGE_1 DESIRED AGE_1,
                 cases[i][0], cases[i][1]);
        put_file("gc.log", log);
        assert_string_equal(tenure(0, "replay gc.log --options policy=feedback").out, cases[i][2]);
    }
}

static void shenandoahs_age_0_comes_from_the_next_table(void **state) {
    (void)state;
    put_file("gc.log", DECIDED "[gc,stats] - age   1:    7 bytes,    7 total\n"
                               " - age   1: prev 5000 bytes, curr 10 bytes, mortality 1.00\n" DECIDED
                               " - age   1: prev 20 bytes, cu");
    assert_string_equal(tenure(0, "replay gc.log --options policy=feedback,survivor_budget=4K").out,
                        "1\n15\n");
}

/* As JDK 25.0.1 writes them at debug level. The first is empty, and others go on after their rule. */
static void shenandoahs_censuses_need_no_decisions(void **state) {
    (void)state;
    assert_int_equal(system("grep -v 'New tenuring' '" FIXTURES "shenandoah-25.log' >undecided.log"), 0);
    const char *policies[] = {"policy=mortality", "policy=feedback,survivor_budget=1500K"};
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        char *expected =
            strdup(tenure(0, "replay '" FIXTURES "shenandoah-25.log' --options %s", policies[i]).out);
        assert_string_equal(tenure(0, "replay undecided.log --options %s", policies[i]).out, expected);
        free(expected);
    }
}

static void a_refusal_names_the_line_and_the_cause(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"\n" DESIRED DESIRED, "bad:2: the log has no age tables: write it with -Xlog:gc+age=trace"},
        {DECIDED DECIDED, "bad:1: the log has no whole age table: write it with -Xlog:gc+age=debug"},
        {"[gc] Using The Z Garbage Collector\n", "ZGC rounds its age tables"},
        {"\nDesired survivor size large\n", "bad:2: expected 'Desired survivor size N bytes'"},
        {DESIRED "- age   1:   123\n" DESIRED, "bad:2: expected '- age N: N bytes, N total'"},
        {DESIRED "- age  17: 1 bytes, 1 total\n", "bad:2: age 17 is not from 1 to 16"},
        {DESIRED AGE_1 AGE_1, "bad:3: age 1 follows age 1"},
        {DESIRED AGE_1 "Age table:\n- age 1: 5 bytes, 5 total\n", "bad:4: age 1 follows age 1"},
        {"- age 16: prev 1 bytes, curr 1 bytes\n", "bad:1: age 16 is not from 1 to 15"},
        {"- age 2: prev 1 bytes, curr 1 bytes\n- age 1: prev 1 bytes, curr 1 bytes\n",
         "bad:2: age 1 follows"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        put_file("bad", cases[i][0]);
        printed run = tenure(1, "replay bad");
        assert_contains(run.errors, cases[i][1]);
        assert_string_equal(run.out, "");
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_table_reads_the_same_whatever_surrounds_it),
        cmocka_unit_test(the_hole_that_copytruncate_leaves_is_passed_over),
        cmocka_unit_test(a_census_that_is_cut_short_is_left_out),
        cmocka_unit_test(a_missing_row_is_noticed),
        cmocka_unit_test(each_collectors_own_thresholds_are_reproduced),
        cmocka_unit_test(only_g1s_unified_log_gives_a_table_the_next_budget),
        cmocka_unit_test(shenandoahs_age_0_comes_from_the_next_table),
        cmocka_unit_test(shenandoahs_censuses_need_no_decisions),
        cmocka_unit_test(an_endless_stream_of_nuls_is_refused),
        cmocka_unit_test(a_files_hole_may_be_of_any_size),
        cmocka_unit_test(a_refusal_names_the_line_and_the_cause),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
