#include "support.h"

#include "tools/gnuplot.h"

#include <stdlib.h>
#include <string.h>

static void quoted_text_comes_back_unchanged(void **state) {
    (void)state;
    static const char text[] = "it's \"7\" `echo ran` @macro $block #1; 100% \\n é\\";
    FILE *script = gnuplot_script(NULL);
    fputs("set print '-'\nprint ", script);
    gnuplot_quote(script, text);
    fputs(".", script);
    gnuplot_quote(script, "\n\xff\n");
    size_t length = 0;
    char *printed = gnuplot_run(script, &length, NULL);
    assert_non_null(printed);
    assert_memory_equal(printed, text, strlen(text));
    assert_string_equal(printed + strlen(text), "\uFFFD\uFFFD\uFFFD\n");
    assert_int_equal(length, strlen(text) + 10);
    free(printed);
}

static void a_failure_gives_gnuplots_cause(void **state) {
    (void)state;
    tn_error error;
    FILE *script = gnuplot_script(&error);
    fputs("print no_such_name\n", script);
    assert_null(gnuplot_run(script, NULL, &error));
    assert_contains(error.message, "gnuplot failed: ");
    assert_contains(error.message, "undefined variable: no_such_name");
}

static void gnuterm_does_not_matter(void **state) {
    (void)state;
    setenv("GNUTERM", "no-such-terminal", 1);
    FILE *script = gnuplot_script(NULL);
    fputs("set print '-'\nprint 7\n", script);
    char *printed = gnuplot_run(script, NULL, NULL);
    unsetenv("GNUTERM");
    assert_non_null(printed);
    assert_string_equal(printed, "7\n");
    free(printed);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quoted_text_comes_back_unchanged),
        cmocka_unit_test(a_failure_gives_gnuplots_cause),
        cmocka_unit_test(gnuterm_does_not_matter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
