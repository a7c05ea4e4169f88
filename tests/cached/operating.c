/* What an operator does to a running server, with the tools that an operator has. */
#include "harness.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FETCH "curl --silent --show-error --fail --noproxy '*' http://127.0.0.1:%u"
#define RULES SOURCE_DIR "/docs/alerts.yml"

static char said[16384];

#define assert_runs(...)                                      \
    do {                                                      \
        if (run_command(said, sizeof said, __VA_ARGS__) != 0) \
            fail_msg("%s", said);                             \
    } while (0)

static void promtool_accepts_the_metrics_and_the_rules_use_them(void **state) {
    (void)state;
    server_start(8, "");
    FILE *client = client_connect();
    set_values(client, 100, 100 << 10);
    fclose(client);
    assert_runs(FETCH "/metrics >scraped.txt && promtool check metrics <scraped.txt", server_http_port);
    assert_runs("grep -x 'cached_sets_total 100' scraped.txt");
    assert_runs("grep -Eo 'tenure_[a-z_]+({le=\"[0-9.]+\"})?' " RULES
                " | while read -r name; do grep -F \"$name\" scraped.txt || exit 1; done");
    assert_runs("promtool check rules " RULES " && promtool test rules " SOURCE_DIR
                "/tests/cached/alerts_test.yml");
    assert_int_not_equal(run_command(said, sizeof said, FETCH "/nothing", server_http_port), 0);
    assert_non_null(strstr(said, "404"));
    unlink("scraped.txt");
}

static void pprof_fetches_a_profile_of_the_items(void **state) {
    (void)state;
    server_start(32, "sample_interval=16K");
    FILE *client = client_connect();
    set_values(client, 100, 100 << 10);
    fclose(client);
    assert_runs("PPROF_TMPDIR=fetched go tool pprof -top -cum -unit=MB"
                " 'http://127.0.0.1:%u/debug/pprof/heap?gc=1' && rm -r fetched",
                server_http_port);
    assert_non_null(strstr(said, "session_"));
    assert_non_null(strstr(said, "% of "));
    assert_in_range(strtol(strstr(said, "% of ") + strlen("% of "), NULL, 10), 9, 14);
}

static void cache_memlimit_resizes_the_heap(void **state) {
    (void)state;
    server_start(4, "");
    uint64_t small_heap = server_stat("tenure.heap.max");
    FILE *client = client_connect();
    exchange(client, "cache_memlimit 1\r\ncache_memlimit 33\r\ncache_memlimit\r\ncache_memlimit 32\r\n",
             "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 2m\r\n"
             "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust\r\nERROR\r\nOK\r\n");
    set_values(client, 1500, 20000);
    assert_int_equal(server_stat("evictions"), 0);

    exchange(client, "cache_memlimit 4 noreply\r\nget none\r\n", "END\r\n");
    assert_int_equal(server_stat_of("settings", "maxbytes"), 4 * MIB);
    assert_in_range(server_stat("bytes"), 3 * MIB, 4 * MIB);
    await_true(server_stat("tenure.heap.max") == small_heap);
    set_values(client, 500, 20001);
    fclose(client);
}

static void it_evicts_under_pressure(void **state) {
    (void)state;
    server_start(32, "soft_max_heap=16M");
    FILE *client = client_connect();
    set_values(client, 1000, 20000);
    await_true(server_stat("bytes") < 13 * MIB);
    assert_true(server_stat("evictions") > 0);
    set_value(client, "after", 1, 100);
    fclose(client);
}

static void sighup_starts_a_new_log(void **state) {
    (void)state;
    server_start(4, "headroom=40%, Log = rotated.log");
    assert_int_equal(rename("rotated.log", "rotated.log.old"), 0);
    server_signal(SIGHUP);
    await_true(run_command(said, sizeof said, "grep -q start rotated.log") == 0);
    assert_runs("tail -n 1 rotated.log.old | grep '\"end\"' && rm rotated.log rotated.log.old");
    assert_int_equal(server_stat("curr_items"), 0);
}

#define TEST(name) cmocka_unit_test_teardown(name, server_stop)

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(promtool_accepts_the_metrics_and_the_rules_use_them),
        TEST(pprof_fetches_a_profile_of_the_items),
        TEST(cache_memlimit_resizes_the_heap),
        TEST(it_evicts_under_pressure),
        TEST(sighup_starts_a_new_log),
    };
    return cmocka_run_group_tests(tests, NULL, NULL) != 0;
}
