/* The tools under a parent that ignores SIGCHLD and SIGPIPE, as supervisors and interpreters do. */
#include "tests/tools/run.h"

#include <stdlib.h>

static void an_exit_code_of_a_child_is_not_lost(void **state) {
    (void)state;
    put_file("trace.csv", "birth,death,size\n0,30,10\n10,20,10\n20,,10\n");
    tenure_ignoring("CHLD", 0, "simulate trace.csv --collector generational --interval 10 --plot plot.svg");
    char *picture = get_file("plot.svg");
    assert_contains(picture, "</svg>");
    free(picture);

    /* All of its text comes out; only gzip's exit code tells that it is damaged. */
    assert_int_equal(system("gzip -c trace.csv | head -c -4 >damaged.gz"), 0);
    assert_contains(tenure_ignoring("CHLD", 1, "simulate damaged.gz").errors, "could not decompress");
}

static void a_bad_line_is_not_blamed_on_the_decompressor(void **state) {
    (void)state;
    assert_int_equal(system("{ echo birth,death,size; yes x,1,1 | head -c 2000000; } | gzip -1 >long.gz"), 0);
    assert_contains(tenure_ignoring("PIPE", 1, "simulate long.gz").errors, "long.gz:2: birth is 'x'");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_exit_code_of_a_child_is_not_lost),
        cmocka_unit_test(a_bad_line_is_not_blamed_on_the_decompressor),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
