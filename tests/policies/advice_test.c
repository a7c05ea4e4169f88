/* The advice that the library reads. Version 1 fixtures never change. */
#include "base/fault.h"
#include "formats/advice.h"
#include "formats/csv.h"
#include "tests/policies/support.h"

#include <stdlib.h>
#include <string.h>
#include <uchar.h>

#define FIXTURES SOURCE_DIR "/tests/tools/data/"

static meta_arena arena;
static tn_error error;

static void assert_one_entry(const char *path, const char *site, const char *type) {
    advice list;
    if (!advice_read(&list, &arena, path, &error))
        fail_msg("%s", error.message);
    assert_int_equal(list.count, 1);
    assert_string_equal(list.entries[0].site, site);
    assert_string_equal(list.entries[0].type, type);
    assert_int_equal(list.entries[0].verdict, LIFETIME_LONG);
    advice_free(&list, &arena);
}

static void advice_of_version_1_opens(void **state) {
    (void)state;
    advice list;
    assert_true(advice_read(&list, &arena, FIXTURES "advice-v1.csv", &error));
    assert_int_equal(list.count, 2);
    assert_string_equal(list.entries[0].site, "src/a,b.c:20");
    assert_string_equal(list.entries[0].type, "the \"entry\"");
    assert_int_equal(list.entries[0].verdict, LIFETIME_LONG);
    assert_string_equal(list.entries[1].site, "table.c:10");
    assert_int_equal(list.entries[1].verdict, LIFETIME_IMMORTAL);
    advice_free(&list, &arena);
    assert_int_equal(arena.bytes, 0);
}

static void advice_of_version_2_matches_whole_names_from_the_innermost(void **state) {
    (void)state;
    put_file("advice.csv", "lifetime,context,type,advice_version\nlong,entry_new<  load ,entry,2\n");
    advice list;
    assert_true(advice_read(&list, &arena, "advice.csv", &error));
    const advice_entry *row = &list.entries[0];
    assert_true(advice_matches(row, "a.c:1", "entry", "entry_new < load"));
    assert_true(advice_matches(row, "b.c:2", "entry", "entry_new < load < main"));
    assert_false(advice_matches(row, "a.c:1", "text", "entry_new < load"));
    assert_false(advice_matches(row, "a.c:1", "entry", "entry_new < load_more"));
    assert_false(advice_matches(row, "a.c:1", "entry", "entry_new"));
    assert_true(advice_needs_callers(row, "a.c:1", "entry", "entry_new"));
    assert_false(advice_needs_callers(row, "a.c:1", "entry", "entry"));
    assert_false(advice_needs_callers(row, "a.c:1", "entry", ""));
    advice_free(&list, &arena);
    assert_int_equal(arena.bytes, 0);
}

static void advice_reads_as_people_save_it(void **state) {
    (void)state;
    const char *same[] = {
        "lifetime,site\nlong,A.c:1",
        "lifetime,site\n\" long\",\"A.c:1 \"\n",
        "\xef\xbb\xbf\"Lifetime\";\"SITE\";\r\n\r\n;;\r\n\"Long\";\"A.c:1\";\r\n",
        "sep=\t\rMy advice\rsite\tnote\tlifetime\r A.c:1\xc2\xa0\tx,y\t LONG \r",
        "lifetime,site,type\n#long,B.c:2\nlong,A.c:1\n# later\nlifetime,site,type\n\x1a",
    };
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        put_file("advice.csv", same[i]);
        assert_one_entry("advice.csv", "A.c:1", "");
    }
}

static void assert_refused(const char *path, const char *message) {
    advice list;
    assert_false(advice_read(&list, &arena, path, &error));
    assert_contains(error.message, message);
    assert_int_equal(error.code, TN_ERROR_FILE);
    assert_int_equal(list.count + arena.bytes, 0);
}

static void only_a_byte_order_mark_selects_an_encoding(void **state) {
    (void)state;
#define TEXT "\ufefflifetime,site,type\r\nlong,\u00e9.c:1,\u6728\U0001F333\r\n"
    char16_t wide[] = u"" TEXT;
    char32_t wider[] = U"" TEXT;
    for (int order = 0; order < 2; order++) {
        put_bytes("advice.csv", wide, sizeof wide - sizeof *wide);
        assert_one_entry("advice.csv", "\u00e9.c:1", "\u6728\U0001F333");
        put_bytes("advice.csv", wider, sizeof wider - sizeof *wider);
        assert_one_entry("advice.csv", "\u00e9.c:1", "\u6728\U0001F333");
        put_bytes("advice.csv", wide + 1, sizeof wide - 2 * sizeof *wide);
        assert_refused("advice.csv", "UTF-16 without a byte-order mark");
        for (size_t i = 0; i < COUNT_OF(wide); i++)
            wide[i] = __builtin_bswap16(wide[i]);
        for (size_t i = 0; i < COUNT_OF(wider); i++)
            wider[i] = __builtin_bswap32(wider[i]);
    }
    wide[COUNT_OF(wide) - 4] = 'x'; /* in place of a surrogate pair's second half */
    put_bytes("advice.csv", wide, sizeof wide - sizeof *wide);
    assert_refused("advice.csv", "advice.csv:2: the file is marked as UTF-16");
}

static void a_character_may_straddle_two_reads(void **state) {
    (void)state;
    static const char16_t rows[] = u"lifetime,site\nlong,\U0001F333";
    static char16_t text[LINES_BUFFER_SIZE / 2 + 1];
    size_t blank = COUNT_OF(text) - (COUNT_OF(rows) - 1);
    for (size_t i = 0; i < COUNT_OF(text); i++)
        text[i] = i >= blank ? rows[i - blank] : i == 0 ? 0xfeff : i == blank - 1 ? '\n' : ' ';
    put_bytes("advice.csv", text, sizeof text);
    assert_one_entry("advice.csv", "\U0001F333", "");
}

static void bad_advice_names_the_line(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"", "bad.csv:1: the file is empty"},
        {"# title\nlifetime,place\n", "bad.csv:2: expected a header that names the column 'site'"},
        {"lifetime,site,Site\n", "bad.csv:1: two columns are named site"},
        {"lifetime,site\nlong,a.c:1\nforever,a.c:2\n", "bad.csv:3: lifetime is 'forever'"},
        {"lifetime,site\n#N/A,a.c:1\n", "bad.csv:2: lifetime is '#N/A'"},
        {"lifetime,site\nlong,\n", "bad.csv:2: site is empty"},
        {"site,lifetime\na.c:1\n", "bad.csv:2: the row has 1 cell, but the header has 2"},
        {"lifetime,site\nlong,a,b.c:1\n", "bad.csv:2: the row has 3 cells"},
        {"lifetime,site\nlong,\"a.c:1\nlong,b.c:2\n", "bad.csv:2: a quotation mark is never closed"},
        {"lifetime,site,advice_version\neternal,a.c:1,3\n", "bad.csv:2: the file is of version 3"},
        {"lifetime,context\nlong, < \n", "bad.csv:2: site is empty, and so is context"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        put_file("bad.csv", cases[i][0]);
        assert_refused("bad.csv", cases[i][1]);
    }
    static char endless[2 * LINE_BYTES_MAX];
    put_bytes("bad.csv", memset(endless, 'x', sizeof endless), sizeof endless);
    assert_refused("bad.csv", "limit of 64K");
    assert_refused("/dev/zero", "not text");
    assert_refused("missing.csv", "missing.csv: No such file");
    assert_refused(".", "Is a directory");
}

static void each_allocation_may_fail(void **state) {
    (void)state;
    advice list;
    uint64_t nth = 1;
    for (;; nth++) {
        fault_set_nth(FAULT_METADATA, nth);
        if (advice_read(&list, &arena, FIXTURES "advice-v1.csv", &error))
            break;
        assert_int_equal(error.code, TN_ERROR_RESOURCE);
        assert_int_equal(arena.bytes, 0);
    }
    assert_true(nth > 4 && list.count == 2);
    advice_free(&list, &arena);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(advice_of_version_1_opens),
        cmocka_unit_test(advice_of_version_2_matches_whole_names_from_the_innermost),
        cmocka_unit_test(advice_reads_as_people_save_it),
        cmocka_unit_test(only_a_byte_order_mark_selects_an_encoding),
        cmocka_unit_test(a_character_may_straddle_two_reads),
        cmocka_unit_test(bad_advice_names_the_line),
        cmocka_unit_test(each_allocation_may_fail),
    };
    return meta_open(&arena) ? cmocka_run_group_tests(tests, enter_scratch, leave_scratch) : EXIT_FAILURE;
}
