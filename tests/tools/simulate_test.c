/* The models of the papers' two collectors, and the reading of traces. */
#include "tests/tools/run.h"

#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#define GENERATIONAL "simulate trace.csv --collector generational "
#define FIXED GENERATIONAL "--json --options policy=fixed,tenuring_age="

enum { ROWS = 400, LAST_BIRTH = 3000, NEVER = 1000000 };

typedef struct row {
    uint64_t birth, death, size;
} row;

static void write_random_trace(row rows[ROWS]) {
    FILE *file = fopen("trace.csv", "w");
    fputs("size,birth,death\n", file);
    for (row *r = rows; r < rows + ROWS; r++) {
        r->birth = r == rows ? LAST_BIRTH : random_below(LAST_BIRTH);
        r->death = random_below(8) ? r->birth + random_magnitude(12) : NEVER;
        r->size = random_below(100);
        fprintf(file, "%" PRIu64 ",%" PRIu64 ",", r->size, r->birth);
        if (r->death != NEVER)
            fprintf(file, "%" PRIu64, r->death);
        fputc('\n', file);
    }
    fclose(file);
}

/* The definition, followed object by object and scavenge by scavenge. */
static void random_traces_agree_with_the_definition(void **state) {
    (void)state;
    seed_random();
    for (unsigned age = 0; age < 16; age++) {
        row rows[ROWS];
        write_random_trace(rows);
        uint64_t interval = 1 + random_below(100);
        uint64_t copied = 0;
        uint64_t promoted = 0;
        uint64_t garbage = 0;
        for (const row *r = rows; r < rows + ROWS; r++) {
            uint64_t survived = 0;
            for (uint64_t t = interval; t <= LAST_BIRTH && survived <= age; t += interval)
                survived += r->birth < t && t < r->death;
            copied += survived * r->size;
            promoted += survived > age ? r->size : 0;
            garbage += survived > age && r->death != NEVER ? r->size : 0;
        }
        printed run = tenure(0, FIXED "%u --interval %" PRIu64, age, interval);
        assert_int_equal(figure(run, "copied"), copied);
        assert_int_equal(figure(run, "promoted"), promoted);
        assert_int_equal(figure(run, "tenured_garbage"), garbage);
    }
}

static void pauses_are_ranked_over_all_scavenges(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size\n5,11,900\n15,21,70\n25,31,30\n35,41,20\n200,200,1\n");
    printed run = tenure(0, FIXED "1 --interval 10");
    assert_int_equal(figure(run, "collections"), 20);
    assert_int_equal(figure(run, "pause_p90"), 30);
    assert_int_equal(figure(run, "pause_max"), 900);
}

static void the_policy_sees_each_census(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size\n0,,60\n10,,60\n30,30,1\n");
    const char *feedback = GENERATIONAL "--json --interval 10 --options policy=feedback,survivor_budget";
    assert_int_equal(figure(tenure(0, "%s=120", feedback), "promoted"), 0);
    printed run = tenure(0, "%s=100", feedback);
    assert_int_equal(figure(run, "promoted"), 60);
    assert_int_equal(figure(run, "copied"), 60 + 120 + 60);
    assert_int_equal(figure(tenure(0, "%s=100,census=evac", feedback), "copied"), 60 + 120 + 120);
}

static void large_objects_without_pointers_stay_put(void **state) {
    (void)state;
    put_file("trace.csv",
             "birth,death,size,pointers\n0,25,1024,0\n1,,2000,1\n2,,1023,0\n20,,1100,0\n30,,1030,0\n");
    assert_int_equal(figure(tenure(0, FIXED "0 --interval 10"), "copied"), 1024 + 2000 + 1023 + 1100);
    printed run = tenure(0, FIXED "0 --interval 10 --large-objects 1K");
    assert_int_equal(figure(run, "copied"), 2000 + 1023);
    assert_int_equal(figure(run, "tenured_garbage"), 0);
    assert_int_equal(figure(run, "large_area"), 1100 + 1030);
}

static void advice_saves_copies_and_is_charged_for_mistakes(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size,site,type\n0,,100,a,x\n1,2,7,b,x\n2,,50,c,y\n20,20,1,c,x\n");
    put_file("advice.csv",
             "lifetime,site,type\nlong,a,\nimmortal,a,x\nshort,c,y\nlong,c,z\nlong,b,\nlong,gone,\n");
    printed run = tenure(0, FIXED "1,advice=advice.csv --interval 10");
    assert_int_equal(figure(run, "copied"), 2 * 50);
    assert_int_equal(figure(run, "immortal"), 100);
    assert_int_equal(figure(run, "pretenured"), 7);
    assert_int_equal(figure(run, "tenured_garbage"), 7);
    assert_contains(run.errors, "the site gone, which is not in the trace");
    assert_contains(tenure(1, FIXED "1,advice=none --interval 10").errors, "none: No such file");
}

/* The heap holds four objects. A window of all four meets the immortal one at 40, 70 and 100; a window of two
 * passes it once, and then keeps just behind the young end. */
static void older_first_copies_only_what_its_window_finds_alive(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size,site\n0,,10,a\n10,20,10,b\n20,30,10,b\n30,40,10,b\n40,50,10,b\n"
                          "50,60,10,b\n60,70,10,b\n70,80,10,b\n80,90,10,b\n90,100,10,b\n100,110,10,b\n"
                          "110,120,10,b\n120,130,10,b\n");
    const char *command = "simulate trace.csv --json --collector older-first";
    assert_int_equal(figure(tenure(0, "%s --heap 40 --window 40", command), "copied"), 30);
    assert_int_equal(figure(tenure(0, "%s --heap 40 --window 20", command), "copied"), 10);
    put_file("advice.csv", "lifetime,site\nlong,a\n");
    assert_int_equal(
        figure(tenure(0, "%s --heap 40 --window 20 --options advice=advice.csv", command), "copied"), 0);
    assert_int_equal(figure(tenure(0, "%s", command), "heap"), 60);
    assert_contains(tenure(1, "%s --heap 21", command).errors, "at least 22");
}

static void a_sweep_is_printed_and_plotted(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size\n0,35,64\n200,200,1\n");
    const char *json = tenure(0, GENERATIONAL "--interval 10 --sweep --json").out;
    assert_contains(json, "\"tenuring_age\": 2, \"copied\": 192, \"promoted\": 64, \"tenured_garbage\": 64");
    assert_contains(json, "\"tenuring_age\": 3, \"copied\": 192, \"promoted\": 0");
    assert_contains(json, "\"survivor_budget\": 32, \"copied\": 128, \"promoted\": 64");
    assert_contains(json, "\"survivor_budget\": 64, \"copied\": 192, \"promoted\": 0");

    put_file("`a'<b>.csv", "birth,death,size\n0,,0\n");
    assert_contains(tenure(0, "simulate \\`*.csv --collector generational --interval 10 --plot plot.svg").out,
                    "tenuring_age");
    char *picture = get_file("plot.svg");
    assert_contains(picture, "Lifetime density of `a'&lt;b>.csv");
    assert_contains(picture, "Maximum pause against tenured garbage");
    free(picture);
}

static void spreadsheets_read_the_same(void **state) {
    (void)state;
    const char *same[] = {
        "birth,death,size\n0,2500000,1500\n3000000,,8\n",
        "\xef\xbb\xbfSize;Birth;DEATH;\r\n1.500;0;2.500.000,00;\r\n;;;\r\n8,0;3,0E+06;;\r\n",
        "Run 4,,\r\"birth\",\"death\",\"size\"\r0,\"2,500,000\",\"1,500\"\r3 000 000,\"\",8.0",
    };
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        put_file("trace.csv", same[i]);
        assert_int_equal(figure(tenure(0, FIXED "7 --interval 1000000"), "copied"), 3000);
    }
}

static void a_bad_row_is_refused_by_line(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"birth,death,size\n", "trace.csv:1: the trace has no rows"},
        {"birth,size\n0,8\n", "trace.csv:1: expected a header that names the column 'death'"},
        {"birth,death,size\n0,1,8\n\n9,8,8\n", "trace.csv:4: the object dies at 8, before its birth at 9"},
        {"birth,death,size\n0,soon,8\n", "trace.csv:2: death is 'soon'"},
        {"birth,death,size\n0,1,8.5\n", "trace.csv:2: size is '8.5'"},
        {"birth,death,size\n0,1,8.000\n", "trace.csv:2: size is '8.000', which may be 8 or 8000"},
        {"birth,death,size\n0,18446744073709551615,8\n", "trace.csv:2: death is over the limit"},
        {"birth,death,size\n0,,7e16\n0,,7e16\n", "trace.csv:3: the sizes add up"},
        {"birth,death,size,pointers\n0,1,8,2\n", "trace.csv:2: pointers is 2"},
        {"birth,death,size,profile_version\n0,1,8,2\n", "trace.csv:2: the file is of version 2"},
        {"birth,death,size\n1e15,,8\n", "scavenges, and the limit is"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        put_file("trace.csv", cases[i][0]);
        printed run = tenure(1, FIXED "1 --interval 10");
        assert_contains(run.errors, cases[i][1]);
        assert_string_equal(run.out, "");
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_traces_agree_with_the_definition),
        cmocka_unit_test(pauses_are_ranked_over_all_scavenges),
        cmocka_unit_test(the_policy_sees_each_census),
        cmocka_unit_test(large_objects_without_pointers_stay_put),
        cmocka_unit_test(advice_saves_copies_and_is_charged_for_mistakes),
        cmocka_unit_test(older_first_copies_only_what_its_window_finds_alive),
        cmocka_unit_test(a_sweep_is_printed_and_plotted),
        cmocka_unit_test(spreadsheets_read_the_same),
        cmocka_unit_test(a_bad_row_is_refused_by_line),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
