/* The profile that the library writes and the advice that it reads. Version 1 fixtures never change. */
#include "base/fault.h"
#include "base/words.h"
#include "formats/advice.h"
#include "formats/csv.h"
#include "formats/profile.h"
#include "tests/policies/support.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <uchar.h>
#include <unistd.h>

#define FIXTURES SOURCE_DIR "/tests/tools/data/"

enum { MB = 1 << 20 };

static meta_arena arena;
static tn_error error;

static void assert_same_text(const char *path, const char *expected_path) {
    char *text = get_file(path);
    char *expected = get_file(expected_path);
    assert_string_equal(text, expected);
    free(text);
    free(expected);
}

static void the_profile_is_version_1(void **state) {
    (void)state;
    const profile_row rows[] = {
        {0, PROFILE_ALIVE, 32 * MB, "table.c:10", "bucket", true, 24, 0, "grow < main"},
        {32 * MB, 160 * MB, 32 * MB, "src/a,b.c:20", "the \"entry\"", true, 32, 36 * MB, ""},
        {64 * MB, 68 * MB, 128 * MB, "request.c:30", "=text", false, 4096, 68 * MB, NULL},
    };
    profile *out = profile_open(&arena, "profile.csv", &error);
    profile_prepare_end(out);
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        profile_note(out, &rows[i], &rows[i]);
    profile_end(out);
    profile_note(out, &rows[0], &rows[0]); /* too late */
    profile_close(out);
    char *text = get_file("profile.csv");
    assert_string_equal(
        text, "birth,death,size,site,type,pointers,profile_version,object_size,first_cycle,context\n"
              "0,,33554432,table.c:10,bucket,1,1,24,,grow < main\n"
              "33554432,167772160,33554432,\"src/a,b.c:20\",\"the \"\"entry\"\"\",1,1,32,37748736,\n"
              "67108864,71303168,134217728,request.c:30,'=text,0,1,4096,71303168,\n");
    free(text);
    assert_int_equal(arena.bytes, 0);
}

static void assert_rows(const char *path, const char *rows) {
    char *text = get_file(path);
    assert_string_equal(strchr(text, '\n') + 1, rows);
    free(text);
}

static void a_survivors_row_gets_its_death_in_place(void **state) {
    (void)state;
    profile_row early = {5, PROFILE_ALIVE, 8, "a.c:1", "t", false, 8, 80, NULL},
                late = {70, PROFILE_ALIVE, 8, "b.c:2", "t", false, 8, 80, NULL};
    profile *out = profile_open(&arena, "living.csv", &error);
    for (int cycle = 0; cycle < 2; cycle++) {
        profile_note(out, &early, &early);
        profile_flush(out);
        assert_rows("living.csv", "000000000000000005,,8,a.c:1,t,0,1,8,80,\n");
    }
    profile_note(out, &late, &late);
    early.death = UINT64_C(1) << 56, late.death = 900;
    profile_note(out, &early, &early);
    profile_note(out, &late, &late);
    profile_note(out, &late, &late); /* another sample, at the same address */
    profile_flush(out);
    assert_rows("living.csv", "5,72057594037927936,8,a.c:1,t,0,1,8,80,\n"
                              "0000000000000070,900,8,b.c:2,t,0,1,8,80,\n"
                              "70,900,8,b.c:2,t,0,1,8,80,\n");
    profile_close(out);
    assert_int_equal(arena.bytes, 0);
}

static void a_pipe_that_was_full_gets_every_row_later(void **state) {
    (void)state;
    enum { ROWS = 20000 };
    assert_int_equal(mkfifo("pipe.csv", 0600), 0);
    int reader = open("pipe.csv", O_RDONLY | O_NONBLOCK);
    profile *out = profile_open(&arena, "pipe.csv", &error);
    for (uint64_t row = 0; row < ROWS; row++)
        profile_note(out, &row, &(profile_row){.birth = row, .death = ROWS, .site = "a.c:1"});
    size_t lines = 0;
    char bytes[4096];
    for (ssize_t got; profile_flush(out), (got = read(reader, bytes, sizeof bytes)) > 0;)
        while (got--)
            lines += bytes[got] == '\n';
    assert_int_equal(lines, 1 + ROWS);
    profile_close(out);
    close(reader);
}

static void an_unwritable_profile_fails_at_once(void **state) {
    (void)state;
    assert_null(profile_open(&arena, "missing/profile.csv", &error));
    assert_contains(error.message, "missing/profile.csv: No such file");
    assert_null(profile_open(&arena, "/dev/full", &error));
    assert_contains(error.message, "No space left");
    assert_int_equal(arena.bytes, 0);
}

static void two_heaps_do_not_share_a_profile(void **state) {
    (void)state;
    put_file("shared.csv.1", "rotated");
    profile *first = profile_open(&arena, "shared.csv", &error);
    profile *second = profile_open(&arena, "shared.csv", &error);
    assert_true(first && second);
    assert_same_text("shared.csv", "shared.csv.2");
    char *rotated = get_file("shared.csv.1");
    assert_string_equal(rotated, "rotated");
    free(rotated);
    profile_close(first);
    profile_close(second);
}

static void a_forked_child_neither_keeps_nor_frees_the_parents_claim(void **state) {
    (void)state;
    profile *first = profile_open(&arena, "forked.csv", &error);
    for (int closes = 1; closes >= 0; closes--) {
        pid_t child = fork();
        assert_true(child >= 0);
        if (child == 0) {
            profile_close(closes ? first : NULL);
            _exit(raise(SIGSTOP));
        }
        assert_int_equal(waitpid(child, NULL, WUNTRACED), child);
        profile_close(closes ? NULL : first);
        profile_close(profile_open(&arena, "forked.csv", &error));
        kill(child, SIGKILL);
        waitpid(child, NULL, 0);
        assert_int_equal(unlink("forked.csv.1") == 0, closes);
    }
}

/* Nothing flushes at the end, as in a crash: what did reach the file must be whole rows. */
static void any_name_reads_back_from_whole_rows(void **state) {
    (void)state;
    enum { ROWS = 8000, NAME_MAX_LENGTH = 12 };
    static const char alphabet[] = "ab,;\t|\"' \n=-#";
    static char names[ROWS][NAME_MAX_LENGTH];
    seed_random();
    profile *out = profile_open(&arena, "names.csv", &error);
    for (uint64_t row = 0; row < ROWS; row++) {
        for (uint64_t i = random_below(NAME_MAX_LENGTH); i-- > 0;)
            names[row][i] = alphabet[random_below(strlen(alphabet))];
        profile_note(out, names[row], &(profile_row){.birth = row, .site = names[row], .type = "last"});
    }
    profile_close(out);

    static line_reader in;
    static csv_reader table;
    lines_start(&in, open("names.csv", O_RDONLY), "names.csv", &error);
    assert_true(csv_start(&table, &in, (csv_column[]){{"site", true}, {"profile_version", true}}, 2));
    size_t rows = 0;
    for (; csv_next(&table); rows++) {
        const char *name = names[rows];
        size_t length = strlen(name);
        trim_span(&name, &length);
        assert_int_equal(strlen(csv_cell(&table, 0)), length);
        assert_int_equal(strncmp(csv_cell(&table, 0), name, length), 0);
        assert_string_equal(csv_cell(&table, 1), "1");
    }
    assert_false(in.failed);
    assert_in_range(rows, ROWS / 2, ROWS - 1);
    close(in.file);
}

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
    fault_set_nth(FAULT_METADATA, 1);
    assert_null(profile_open(&arena, "profile.csv", &error));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_profile_is_version_1),
        cmocka_unit_test(a_survivors_row_gets_its_death_in_place),
        cmocka_unit_test(a_pipe_that_was_full_gets_every_row_later),
        cmocka_unit_test(an_unwritable_profile_fails_at_once),
        cmocka_unit_test(two_heaps_do_not_share_a_profile),
        cmocka_unit_test(a_forked_child_neither_keeps_nor_frees_the_parents_claim),
        cmocka_unit_test(any_name_reads_back_from_whole_rows),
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
