/* The profile that the library writes. */
#include "base/fault.h"
#include "base/words.h"
#include "formats/csv.h"
#include "formats/profile.h"
#include "tests/policies/support.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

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

static void a_profile_without_memory_fails_to_open(void **state) {
    (void)state;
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
        cmocka_unit_test(a_profile_without_memory_fails_to_open),
    };
    return meta_open(&arena) ? cmocka_run_group_tests(tests, enter_scratch, leave_scratch) : EXIT_FAILURE;
}
