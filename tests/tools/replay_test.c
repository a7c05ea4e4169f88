#include "formats/log_schema.h"
#include "tests/tools/run.h"

#include <stdlib.h>
#include <string.h>

#define AGES "age0,age1,age2,age3,age4,age5,age6,age7,age8,age9,age10,age11,age12,age13,age14,age15\n"
#define ZEROS ",0,0,0,0,0,0,0,0,0,0,0,0,0,0\n"

/* The file's last column is what the JDK chose. */
static void assert_gives_expected(const char *path, const char *options) {
    char *table = get_file(path);
    char *thresholds = (char *)tenure(0, "replay '%s' --options %s", path, options).out;
    assert_int_equal(count_lines(thresholds), count_lines(table) - 1);
    strtok(table, "\n");
    for (char *row; (row = strtok(NULL, "\n"));)
        assert_int_equal(strtol(thresholds, &thresholds, 10), strtol(strrchr(row, ',') + 1, NULL, 10));
    free(table);
}

static void the_jdk_thresholds_are_reproduced(void **state) {
    (void)state;
    assert_gives_expected(FIXTURES "genshen-serve.csv", "policy=mortality");
    assert_gives_expected(FIXTURES "genshen-window.csv", "policy=mortality");
    assert_gives_expected(FIXTURES "serial-serve.csv", "policy=feedback,survivor_budget=6M");
}

static void pipes_and_archives_read_like_files(void **state) {
    (void)state;
    put_file("census.csv", "Title\n" AGES "\"1,000,000\",0" ZEROS "1e6,100000.0" ZEROS);
    assert_string_equal(tenure(0, "replay - --options policy=mortality <census.csv").out, "1\n2\n");
    assert_int_equal(system("gzip census.csv"), 0);
    assert_string_equal(tenure(0, "replay census.csv.gz --options policy=mortality").out, "1\n2\n");
}

static void feedback_without_a_budget_says_so(void **state) {
    (void)state;
    put_file("census.csv", AGES "5,5" ZEROS);
    printed run = tenure(0, "replay census.csv --options policy=feedback");
    assert_string_equal(run.out, "15\n");
    assert_contains(run.errors, "survivor_budget");
}

static void unknown_records_are_not_skipped_silently(void **state) {
    (void)state;
    put_file("gc.log",
             "{\"record\":\"start\",\"format\":\"" LOG_FORMAT "\",\"version\":1}\n{\"record\":\"cycel\"}\n");
    assert_contains(tenure(0, "replay gc.log").errors, "unknown kind were skipped: 1");
}

static void a_rotated_log_is_read_with_a_warning(void **state) {
    (void)state;
    put_file("gc.log", "{\"record\":\"cycle\",\"time_ns\":9,\"kind\":\"young\",\"threshold\":1,"
                       "\"census\":{\"bytes\":[9,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0]}}\n");
    printed run = tenure(0, "replay gc.log --options policy=mortality");
    assert_string_equal(run.out, "1\n");
    assert_contains(run.errors, "lost its start");
}

static void no_answer_is_explained(void **state) {
    (void)state;
    put_file("census.csv", AGES);
    assert_contains(tenure(0, "replay census.csv").errors, "census.csv holds no census");
}

static void a_bad_line_gets_its_file_number_and_cause(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"", "bad:1: the file is empty"},
        {"hello\nworld\n", "bad:1: found no censuses"},
        {"\nage0,age1,age3\n", "bad:2: expected a header that names the column 'age2'"},
        {AGES "1,2" ZEROS "1,-2" ZEROS, "bad:3: age1 is '-2'"},
        {AGES "1," ZEROS, "bad:2: age1 is empty"},
        {AGES "1,2,3\n", "bad:2: the row has 3 cells, but the header has 16"},
        {AGES "1,18446744073709551616" ZEROS, "bad:2: age1 is '18446744073709551616'"},
        {"{\"record\":\"start\",\"format\":\"other\"}\n", "bad:1: not a Tenure log"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        put_file("bad", cases[i][0]);
        assert_contains(tenure(1, "replay bad").errors, cases[i][1]);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_jdk_thresholds_are_reproduced),
        cmocka_unit_test(pipes_and_archives_read_like_files),
        cmocka_unit_test(feedback_without_a_budget_says_so),
        cmocka_unit_test(unknown_records_are_not_skipped_silently),
        cmocka_unit_test(a_rotated_log_is_read_with_a_warning),
        cmocka_unit_test(no_answer_is_explained),
        cmocka_unit_test(a_bad_line_gets_its_file_number_and_cause),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
