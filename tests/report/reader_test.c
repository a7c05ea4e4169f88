#include "support.h"

#include <string.h>

#define START "{\"record\":\"start\",\"format\":\"tenure-log\",\"version\":1}"
#define CYCLE_WITH(fields) "{\"record\":\"cycle\",\"time_ns\":1,\"kind\":\"young\",\"threshold\":2" fields "}"
#define CYCLE CYCLE_WITH("")
#define SURVIVAL_WITH(fields) \
    "{\"record\":\"survival\",\"time_ns\":1,\"site\":\"a.c:1\",\"threshold\":2" fields "}"

static int records_in(const char *text) {
    open_log in;
    open_text(&in, text, strlen(text));
    return read_to_end(&in);
}

static void a_log_cut_at_any_byte_gives_its_whole_records(void **state) {
    (void)state;
    static const char text[] =
        START "\n" CYCLE_WITH(",\"degenerated\":false,\"cause\":\"\\u0001\\\"}型\xf0\x9f\x8c\xb1\","
                              "\"pause_ns\":[1,20],\"heap\":{\"used\":3},\"share\":0.25") "\n" CYCLE "\n";
    int whole = -1; /* nothing opens without a header, which is not counted */
    for (size_t length = 0; length < sizeof text; length++) {
        whole += text[length] == '\n';
        open_log in;
        open_text(&in, text, length);
        if (read_to_end(&in) != whole)
            fail_msg("cut after %zu bytes: %s", length, in.error.message);
    }
    assert_int_equal(whole, 2);
}

static void a_log_reads_the_same_however_it_was_saved(void **state) {
    (void)state;
    assert_int_equal(records_in("\xef\xbb\xbf" START "\r\n" CYCLE "\r\n" CYCLE), 2);
    assert_int_equal(records_in("\n \n" START "\n\n\t" CYCLE "  \n\r\n" CYCLE "\n\n"), 2);
    assert_int_equal(records_in(START "\n" CYCLE "\n{\"record\":\"cy\r\n\r\n"), 1);
    assert_int_equal(records_in(START "\n" CYCLE_WITH(",\"cpu_ns\":1e3,\"id\":2.0")), 1);
}

static void a_log_need_not_begin_with_its_header(void **state) {
    (void)state;
    assert_int_equal(records_in(CYCLE "\n" CYCLE), 2);
    assert_int_equal(records_in("{\"record\":7,\"format\":\"the program's\"}\n" START "\n" CYCLE), 1);
}

static void what_a_later_release_adds_is_skipped(void **state) {
    (void)state;
    assert_int_equal(records_in(START "\n{\"record\":\"novelty\"}\n" CYCLE_WITH(",\"novelty\":[{}]")), 1);
}

static void a_survival_record_gives_its_curve_and_decision(void **state) {
    (void)state;
    static const char text[] = SURVIVAL_WITH(
        ",\"type\":\"node\",\"share\":0.25,\"alive\":[1,0.5,0],\"born_old\":true,\"reason\":\"why\"");
    open_log in;
    open_text(&in, text, strlen(text));
    survival_event site = expect_record(&in, RECORD_SURVIVAL).survival;
    assert_string_equal(site.site, "a.c:1");
    assert_string_equal(site.type, "node");
    assert_string_equal(site.reason, "why");
    assert_true(site.share == 0.25 && site.threshold == 2 && site.born_old);
    assert_true(site.curve.known == 3 && site.curve.alive[0] == 1 && site.curve.alive[1] == 0.5);
    assert_int_equal(read_to_end(&in), 0);
}

static void a_run_goes_on_through_a_reopening_and_ends_at_the_next_start(void **state) {
    (void)state;
    static const char text[] =
        START "\n{\"record\":\"options\",\"time_ns\":1,\"options\":{\"max_heap\":7}}\n"
              "{\"record\":\"start\",\"time_ns\":2,\"options\":{\"max_heap\":8}}\n{\"record\":\"cy\n" START
              "\n" CYCLE;
    open_log in;
    open_text(&in, text, strlen(text));
    expect_record(&in, RECORD_OPTIONS);
    assert_string_equal(log_header_option(log_reader_header(in.reader), "max_heap"), "7");
    expect_record(&in, RECORD_START);
    assert_string_equal(log_header_option(log_reader_header(in.reader), "max_heap"), "8");
    assert_false(log_reader_next(in.reader, &(log_record){0}));
    assert_true(log_reader_run_follows(in.reader));
    log_reader_close(in.reader);
    in.reader = log_reader_from(in.in);
    assert_int_equal(read_to_end(&in), 1);
}

static void a_fault_is_named_with_its_file_and_line(void **state) {
    (void)state;
    static const char *const cases[][2] = {
        {"", "given.log:1: the log holds no whole record"},
        {"age0,age1\n", "given.log:1: not a record of a Tenure log"},
        {"tenure: 0.001s #1 young\n", "given.log:1: log=stderr writes for people"},
        {"{\"level\":\"info\"}", "given.log:1: not a Tenure log"},
        {"{\"format\":\"tenure-log\"}", "given.log:1: the first record has no \"version\""},
        {"{\"format\":\"tenure-log\",\"version\":2}", "given.log:1: the log is of version 2"},
        {START "\n{\"record\":\"cy\n\n" CYCLE, "given.log:2: bad JSON"},
        {START "\n{\"record\" \"cycle\"}", "given.log:2: bad JSON"},
        {START "\n{}", "given.log:2: \"record\" is missing"},
        {START "\n" CYCLE_WITH(",\"kind\":\"odd\""), ":2: \"kind\" has the unknown value \"odd\""},
        {START "\n" CYCLE_WITH(",\"threshold\":16"), ":2: \"threshold\" must be an age from 0 to 15"},
        {START "\n" CYCLE_WITH(",\"cpu_ns\":-1"), ":2: \"cpu_ns\" must hold a whole number"},
        {START "\n" CYCLE_WITH(",\"cpu_ns\":\"1\""), ":2: \"cpu_ns\" must hold a whole number"},
        {START "\n" CYCLE_WITH(",\"cause\":1"), ":2: \"cause\" must be a string"},
        {START "\n" CYCLE_WITH(",\"degenerated\":1"), ":2: \"degenerated\" must be true or false"},
        {START "\n" CYCLE_WITH(",\"heap\":[]"), ":2: \"heap\" must be an object"},
        {START "\n" CYCLE_WITH(",\"census\":{\"bytes\":[1]}"), ":2: \"bytes\" must be an array of 16"},
        {START "\n" CYCLE_WITH(",\"pause_ns\":[1,2,3,4,5]"), ":2: \"pause_ns\" must be an array of up to 4"},
        {START "\n" SURVIVAL_WITH(""), ":2: \"alive\" is missing"},
        {START "\n" SURVIVAL_WITH(",\"alive\":1"), ":2: \"alive\" must be an array of up to 16"},
        {SURVIVAL_WITH(",\"alive\":[1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1]"),
         ":1: \"alive\" must be an array of up"},
        {SURVIVAL_WITH(",\"alive\":[1,50]"), ":1: \"alive\" must hold a number from 0 to 1"},
        {SURVIVAL_WITH(",\"alive\":[null]"), ":1: \"alive\" must hold a number from 0 to 1"},
        {SURVIVAL_WITH(",\"alive\":[1],\"share\":-0.1"), ":1: \"share\" must hold a number from 0 to 1"},
        {SURVIVAL_WITH(",\"alive\":[1],\"threshold\":16"), ":1: \"threshold\" must be an age"},
        {"{\"format\":\"tenure-log\",\"version\":1,\"pretenure_auto\":1}", "\"pretenure_auto\" must be true"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        open_log in;
        open_text(&in, cases[i][0], strlen(cases[i][0]));
        assert_int_equal(read_to_end(&in), -1);
        assert_contains(in.error.message, cases[i][1]);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_log_cut_at_any_byte_gives_its_whole_records),
        cmocka_unit_test(a_log_reads_the_same_however_it_was_saved),
        cmocka_unit_test(a_log_need_not_begin_with_its_header),
        cmocka_unit_test(what_a_later_release_adds_is_skipped),
        cmocka_unit_test(a_survival_record_gives_its_curve_and_decision),
        cmocka_unit_test(a_run_goes_on_through_a_reopening_and_ends_at_the_next_start),
        cmocka_unit_test(a_fault_is_named_with_its_file_and_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
