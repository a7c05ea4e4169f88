/* Other people's logs and traces, which are not in the repository. The argument is their folder. */
#include "tests/tools/run.h"

#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

enum { EXIT_SKIPPED = 77 };

static const char *folder;
static bool skipped;

static const char *data(const char *name) {
    static char path[2048];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    if (access(path, R_OK) != 0) {
        skipped = true;
        skip();
    }
    return path;
}

static void hotspot_7(void **state) {
    (void)state;
    assert_int_equal(count_lines(tenure(0, "replay '%s'", data("hotspot-jdk7.log.xz")).out), 696);
}

static void hotspot_14(void **state) {
    (void)state;
    assert_int_equal(count_lines(tenure(0, "replay '%s'", data("hotspot-jdk14.log.xz")).out), 64);
}

static void assert_costs(const char *name, const char *interval, unsigned age, const uint64_t costs[3]) {
    printed run = tenure(
        0,
        "simulate '%s' --collector generational --interval %s --options policy=fixed,tenuring_age=%u --json",
        data(name), interval, age);
    assert_int_equal(figure(run, "copied"), costs[0]);
    assert_int_equal(figure(run, "promoted"), costs[1]);
    assert_int_equal(figure(run, "tenured_garbage"), costs[2]);
}

static void ocamlopt(void **state) {
    (void)state;
    assert_costs("ocamlopt.csv.xz", "8M", 1, (uint64_t[]){264072000, 99632000, 56856000});
    assert_costs("ocamlopt.csv.xz", "8M", 7, (uint64_t[]){760664000, 68016000, 33680000});
}

static void heaptrack(void **state) {
    (void)state;
    assert_costs("heaptrack.csv.xz", "1M", 1, (uint64_t[]){41683222, 18755472, 17716553});
    assert_costs("heaptrack.csv.xz", "1M", 7, (uint64_t[]){99848312, 9103643, 8124749});
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hotspot_7),
        cmocka_unit_test(hotspot_14),
        cmocka_unit_test(ocamlopt),
        cmocka_unit_test(heaptrack),
    };
    folder = argc > 1 ? argv[1] : "";
    if (cmocka_run_group_tests(tests, enter_scratch, leave_scratch))
        return 1;
    return skipped ? EXIT_SKIPPED : 0;
}
