/* libmemcached's own tools against the server. */
#include "harness.h"

#include <stdlib.h>
#include <string.h>

static char output[16384];

static void memccapable_passes_all_27(void **state) {
    (void)state;
    server_start(16, "");
    int code = run_command(output, sizeof output, "memccapable -a -t 30 -h 127.0.0.1 -p %u", server_port);
    int passes = 0;
    for (const char *at = output; (at = strstr(at, "[pass]")); at++)
        passes++;
    if (code != 0 || passes != 27)
        fail_msg("%d passed: %s", passes, output);
}

static unsigned long reported(const char *label) {
    const char *at = strstr(output, label);
    if (!at)
        fail_msg("no \"%s\" in: %s", label, output);
    return strtoul(at + strlen(label), NULL, 10);
}

static bool every_kind_of_cycle_has_run(void) {
    return server_stat("tenure.cycles.young") && server_stat("tenure.cycles.old") &&
           server_stat("tenure.cycles.mixed");
}

/* Early promotion, with items evicted at random, leaves old regions worth compacting. There is no
 * --overwrite, under which memcaslap reports wrong values from memcached too; limits.c checks overwriting. */
static void memcaslap_sees_no_wrong_value(void **state) {
    (void)state;
    server_start(16, "policy=fixed,tenuring_age=1,max_heap=36M");
    int rounds = 0;
    do {
        assert_true(++rounds <= 12);
        int code = run_command(
            output, sizeof output,
            "printf 'key\\n16 64 1\\nvalue\\n200 6000 1\\ncmd\\n0 0.5\\n1 0.5\\n' >memcaslap.cfg && "
            "timeout 120 memcaslap -s 127.0.0.1:%u -F memcaslap.cfg -T 2 -c 8 -w 1k -x 40000 "
            "-v 1.0",
            server_port);
        if (code != 0 || reported("verify_failed:") != 0)
            fail_msg("%s", output);
        assert_true(reported("cmd_get:") > reported("get_misses:"));
    } while (!every_kind_of_cycle_has_run());
    assert_true(server_stat("get_hits") > 1000);
    assert_true(server_stat("tenure.bytes.copied") > 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(memccapable_passes_all_27, server_stop),
        cmocka_unit_test_teardown(memcaslap_sees_no_wrong_value, server_stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL) != 0;
}
