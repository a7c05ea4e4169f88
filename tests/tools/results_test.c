/* A result arrives whole or not at all, and replaces nothing but an earlier result. */
#include "base/result_file.h"
#include "tests/tools/run.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define HEADER "birth,death,size,site,type,pointers,profile_version\n"
#define PROFILE HEADER "0,,100,a.c:1,t,0,1\n100,200,100,b.c:2,t,0,1\n"

static tn_error error;

static void assert_holds(const char *path, const char *expected) {
    char *text = get_file(path);
    assert_string_equal(text, expected);
    free(text);
}

static bool write_result(const char *path, const char *text) {
    static result_file result;
    result_open(&result, path, "result", READERS_AS_USUAL);
    result_write(&result, text, strlen(text));
    return result_commit(&result, &error);
}

static bool write_within_limit(const char *path, const char *text, rlim_t most) {
    struct rlimit usual;
    getrlimit(RLIMIT_FSIZE, &usual);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){most, usual.rlim_max});
    bool written = write_result(path, text);
    setrlimit(RLIMIT_FSIZE, &usual);
    return written;
}

static void a_link_and_the_permissions_stay(void **state) {
    (void)state;
    put_file("runs/other", "");
    assert_int_equal(symlink("first", "runs/latest"), 0);
    assert_true(write_result("runs/latest", "through a dangling link"));
    assert_int_equal(chmod("runs/first", 0640), 0);
    assert_true(write_result("runs/latest", "again"));
    assert_holds("runs/first", "again");
    struct stat status;
    assert_int_equal(stat("runs/first", &status), 0);
    assert_int_equal(status.st_mode & 0777, 0640);
}

static void a_failed_write_leaves_the_earlier_result(void **state) {
    (void)state;
    put_file("result", "earlier");
    assert_false(write_within_limit("result", "a later result", 10));
    assert_contains(error.message, "File too large");
    assert_holds("result", "earlier");
    assert_int_equal(glob("result.*", 0, NULL, &(glob_t){0}), GLOB_NOMATCH);
}

/* In a container, each run has the same ids. */
static void what_a_killed_writer_left_is_no_obstacle(void **state) {
    (void)state;
    static result_file killed;
    result_open(&killed, "retried", "result", READERS_AS_USUAL);
    result_write(&killed, "half", 4);
    assert_true(write_result("retried", "whole"));
    assert_holds("retried", "whole");
}

static void a_file_in_a_closed_folder_is_overwritten_in_place(void **state) {
    (void)state;
    put_file("closed/result", "the earlier result");
    assert_true(chmod("closed/result", 0666) == 0 && chmod("closed", 0555) == 0);
    pid_t child = fork();
    if (child == 0)
        _exit(chdir("closed") != 0 || (geteuid() == 0 && setuid(65534) != 0) ||
              write_within_limit("result", "a longer result than that", 20) ||
              !write_result("result", "short"));
    int status = 1;
    waitpid(child, &status, 0);
    chmod("closed", 0755);
    assert_int_equal(status, 0);
    assert_holds("closed/result", "short");
}

static void no_command_replaces_its_input(void **state) {
    (void)state;
    put_file("input.svg", PROFILE);
    const char *commands[] = {
        "advise - -o input.svg <input.svg",
        "advise input.svg -o ./input.svg",
        "report - -o input.svg <input.svg",
        "simulate - --collector generational --interval 100 --plot input.svg <input.svg",
        ("simulate other.csv --collector generational --interval 100 --plot input.svg --options "
         "advice=input.svg"),
        "simulate input.svg --log input.svg"};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        assert_contains(tenure(1, "%s", commands[i]).errors, "input.svg is the input");
        assert_holds("input.svg", PROFILE);
    }
}

static void standard_output_is_added_to(void **state) {
    (void)state;
    put_file("profile.csv", PROFILE);
    put_file("all.txt", "earlier\n");
    tenure(0, "advise profile.csv -o /dev/stdout >>all.txt");
    char *text = get_file("all.txt");
    assert_contains(text, "earlier\n# Pretenuring advice");
    assert_contains(text, "Sites to pretenure");
    free(text);
}

static void a_profile_that_is_cut_short_is_not_read_as_whole(void **state) {
    (void)state;
    put_file("cut.csv", PROFILE "200,,10");
    printed run = tenure(0, "advise cut.csv");
    assert_contains(run.errors, "cut.csv:4: the profile is cut short");
    assert_contains(run.out, "2 rows, 200 bytes");
    put_file("cut.csv", HEADER "100,200,100,b.c:2,t,0,1\n");
    assert_contains(tenure(0, "advise cut.csv").errors, "no object that was alive at the end");
    put_file("cut.csv", PROFILE "200,,100,a.c:1,t,0,1");
    assert_string_equal(tenure(0, "advise cut.csv").errors, "");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_link_and_the_permissions_stay),
        cmocka_unit_test(a_failed_write_leaves_the_earlier_result),
        cmocka_unit_test(what_a_killed_writer_left_is_no_obstacle),
        cmocka_unit_test(a_file_in_a_closed_folder_is_overwritten_in_place),
        cmocka_unit_test(no_command_replaces_its_input),
        cmocka_unit_test(standard_output_is_added_to),
        cmocka_unit_test(a_profile_that_is_cut_short_is_not_read_as_whole),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
