#include "tests/tools/run.h"

#include <stdlib.h>
#include <string.h>

static void a_profile_of_version_1_gives_advice_of_version_1(void **state) {
    (void)state;
    assert_contains(tenure(0, "advise '%s' -o advice.csv", FIXTURES "profile-v1.csv").out,
                    "pretenure: 2 of 3");
    char *written = get_file("advice.csv");
    char *expected = get_file(FIXTURES "advice-v1.csv");
    assert_string_equal(written, expected);
    free(written);
    free(expected);
}

/* 1000 bytes are alive at time 0, and the trace ends at 10000. So short is under 500, immortal from 9900. */
static const char EVERY_PAIR[] = "birth,death,size,site\n"
                                 "0,499,170,s\n0,500,20,s\n0,9900,10,s\n"
                                 "0,499,30,l\n0,9899,200,l\n0,,70,l\n"
                                 "0,1,5,i\n0,5000,15,i\n0,,480,i\n"
                                 "10000,,0,s\n";

static void the_table_has_nine_decisions(void **state) {
    (void)state;
    put_file("trace.csv", EVERY_PAIR);
    const char *out = tenure(0, "advise trace.csv").out;
    assert_contains(out, "at most 1000 alive");
    assert_contains(out, "   short object   17.00% neutral     3.00% bad         0.50% bad\n"
                         "    long object    2.00% neutral    20.00% good        1.50% bad\n"
                         "immortal object    1.00% neutral     7.00% good       48.00% good\n");
    assert_contains(out, "75.00% good, 20.00% neutral, 5.00% bad");
}

static void both_thresholds_can_be_set(void **state) {
    (void)state;
    put_file("trace.csv", EVERY_PAIR);
    assert_contains(tenure(0, "advise trace.csv --short-age 11").out, "pretenure: 0 of 3");
    assert_contains(tenure(0, "advise trace.csv --short-age 0 --immortal-gap 10").out, "100.00% good");
}

static void a_site_that_builds_until_the_end_is_immortal(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size,site\n0,,10,a\n10,,10,a\n20,,10,a\n30,,10,a\n40,,10,late\n");
    const char *out = tenure(0, "advise trace.csv").out;
    assert_contains(out, "immortal             40  a\n");
    assert_contains(out, "pretenure: 1 of 2");
}

static void deaths_noticed_late_do_not_make_a_site_long(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size,site,profile_version\n0,4194304,65536,a,1\n99000000,,8,b,1\n");
    assert_contains(tenure(0, "advise trace.csv").out, "pretenure: 0 of 2");
    assert_contains(tenure(0, "advise trace.csv --short-age 0.5").out, "pretenure: 1 of 2");
}

static void assert_advises(const char *trace, const char *rows) {
    put_file("trace.csv", trace);
    tenure(0, "advise trace.csv -o advice.csv");
    char *written = get_file("advice.csv");
    assert_contains(written, "\nlifetime,context,site,type,line,bytes,advice_version\n");
    assert_string_equal(strchr(strstr(written, "advice_version"), '\n') + 1, rows);
    free(written);
}

#define POPULATIONS "birth,death,size,site,type,context\n1000,1001,1,z.c:1,text,other\n"

static void advice_names_as_few_callers_as_spare_the_short_lived(void **state) {
    (void)state;
    assert_advises(POPULATIONS "0,,50,a.c:1,node,new < make < load < main\n"
                               "0,,40,a.c:1,node,new < make < load < reload\n"
                               "0,1,30,a.c:1,node,new < make < loader\n"
                               "0,,20,a.c:2,table,new < make < loader\n",
                   "immortal,new < make < load,,node,a.c:1,90,2\nimmortal,new,,table,a.c:2,20,2\n");
    const char *simulate = "simulate trace.csv --collector generational --interval 100 --json";
    printed run = tenure(0, "%s --options advice=advice.csv", simulate);
    assert_int_equal(figure(run, "immortal"), 110);
    assert_string_equal(run.errors, "");
}

static void advice_names_a_line_only_where_contexts_do_not_serve(void **state) {
    (void)state;
    assert_advises(POPULATIONS
                   "0,,50,a.c:1,node,load < main\n0,1,30,a.c:2,node,load < main\n0,,20,b.c:3,node,\n",
                   "immortal,,a.c:1,node,a.c:1,50,2\nimmortal,,b.c:3,node,b.c:3,20,2\n");
    assert_advises(POPULATIONS "0,,50,a.c:1,node,new < walk\n0,1,30,a.c:1,node,new < walk < serve\n", "");
}

static void a_legacy_code_page_gets_a_warning(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size,site\n0,,8,caf\xe9.c:1\n");
    assert_contains(tenure(0, "advise trace.csv").errors, "not in UTF-8");
    put_file("trace.csv", "birth,death,size,site\n0,,8,caf\u00e9.c:1\n");
    assert_string_equal(tenure(0, "advise trace.csv").errors, "");
}

static void failure_loses_nothing(void **state) {
    (void)state;
    put_file("trace.csv", EVERY_PAIR);
    assert_contains(tenure(1, "advise trace.csv -o ./trace.csv").errors, "is the input");
    assert_contains(tenure(1, "advise trace.csv -o /dev/full").errors, "No space left");
    put_file("plain.csv", "birth,death,size\n0,,8\n");
    assert_contains(tenure(1, "advise plain.csv -o trace.csv").errors, "no column 'site'");
    char *kept = get_file("trace.csv");
    assert_string_equal(kept, EVERY_PAIR);
    free(kept);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_profile_of_version_1_gives_advice_of_version_1),
        cmocka_unit_test(the_table_has_nine_decisions),
        cmocka_unit_test(both_thresholds_can_be_set),
        cmocka_unit_test(a_site_that_builds_until_the_end_is_immortal),
        cmocka_unit_test(deaths_noticed_late_do_not_make_a_site_long),
        cmocka_unit_test(advice_names_as_few_callers_as_spare_the_short_lived),
        cmocka_unit_test(advice_names_a_line_only_where_contexts_do_not_serve),
        cmocka_unit_test(a_legacy_code_page_gets_a_warning),
        cmocka_unit_test(failure_loses_nothing),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
