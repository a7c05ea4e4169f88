#include "tests/tools/run.h"

static void every_command_has_help_and_a_version(void **state) {
    (void)state;
    const char *commands[] = {"", "replay", "simulate", "advise", "options", "report"};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        assert_contains(tenure(0, "%s --help", commands[i]).out, "Example");
        assert_contains(tenure(0, "%s --version", commands[i]).out, "tenure ");
        assert_contains(tenure(2, "%s --nonsense", commands[i]).errors, "--nonsense");
    }
    assert_contains(tenure(0, "options").out, "Takes a size from 2M to 1T");
}

static void mistakes_in_usage_exit_with_2(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"", "Usage"},
        {"rewind", "unknown command 'rewind'"},
        {"replay", "name a file"},
        {"replay a b", "unexpected argument 'b'"},
        {"replay a -x", "unknown flag -x"},
        {"replay a --options", "--options needs a value"},
        {"replay a --options min_age=1 --options max_age=2", "given twice"},
        {"replay a --options polcy=fixed", "the nearest is policy"},
        {"simulate a --collector generational", "--interval"},
        {"simulate a --plot a.svg --collector tenure", "needs --collector generational"},
        {"simulate a --plot a.svg", "give the bytes between scavenges"},
        {"simulate a --runs 3", "needs --sweep"},
        {"simulate a --sweep --runs 0", "from 1 to"},
        {"simulate a --log a,b", "without a comma"},
        {"simulate a --collector older-first --log b", "for a real heap"},
        {"simulate a --interval 0", "above 0"},
        {"simulate a --interval 1M --heap 1G", "need --collector older-first"},
        {"simulate a --collector older-first --sweep", "older-first takes no"},
        {"simulate a --collector newest", "'newest'"},
        {"simulate a --collector generational --interval 1M --plot a.pdf", ".svg or .png"},
        {"advise a --short-age soon", "'soon'"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        printed run = tenure(2, "%s", cases[i][0]);
        assert_contains(run.errors, cases[i][1]);
        assert_string_equal(run.out, "");
    }
}

static void failures_exit_with_1(void **state) {
    (void)state;
    assert_contains(tenure(1, "replay missing").errors, "missing: No such file");
    assert_contains(tenure(1, "simulate .").errors, "Is a directory");
    assert_contains(tenure(1, "options >/dev/full").errors, "No space left");
    put_file("damaged.gz", "birth,death,size\n");
    assert_contains(tenure(1, "advise damaged.gz").errors, "damaged.gz: gzip could not decompress it");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_command_has_help_and_a_version),
        cmocka_unit_test(mistakes_in_usage_exit_with_2),
        cmocka_unit_test(failures_exit_with_1),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
