/* The edges of the text protocol. */
#include "harness.h"

#include <inttypes.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define BAD_FORMAT "CLIENT_ERROR bad command line format\r\n"
#define TOO_LARGE "SERVER_ERROR object too large for cache\r\n"

static FILE *client;

static int start(void **state) {
    (void)state;
    server_start(16, "");
    client = client_connect();
    return 0;
}

/* Every test must leave the connection in step, with no reply unread. */
static int finish(void **state) {
    exchange(client, "quit\r\n", "");
    bool in_step = fgetc(client) == EOF && feof(client);
    fclose(client);
    return server_stop(state) || !in_step;
}

static void values_and_keys_are_any_bytes(void **state) {
    (void)state;
    static const char request[] = "set \1\0\t\377 4294967295 0 7\r\n\r\nEND\r\0\r\nget \1\0\t\377 \1\r\n";
    static const char reply[] = "STORED\r\nVALUE \1\0\t\377 4294967295 7\r\n\r\nEND\r\0\r\nEND\r\n";
    send_bytes(client, request, sizeof request - 1);
    expect_bytes(client, reply, sizeof reply - 1);
    exchange(client, "set empty 0 0 0\r\n\r\n  get   empty \n", "STORED\r\nVALUE empty 0 0\r\n\r\nEND\r\n");
}

static void requests_may_arrive_a_byte_at_a_time(void **state) {
    (void)state;
    char script[700];
    snprintf(script, sizeof script, "set %0250d 1 0 2\r\nab\r\ngat 0 none %0250d\r\n", 7, 7);
    for (const char *byte = script; *byte; byte++) {
        send_bytes(client, byte, 1);
        await_true(server_is_asleep());
    }
    snprintf(script, sizeof script, "STORED\r\nVALUE %0250d 1 2\r\nab\r\nEND\r\n", 7);
    expect_text(client, script);
}

static void noreply_is_silent_in_a_pipeline(void **state) {
    (void)state;
    exchange(client,
             "set k 3 0 1 noreply\r\n1\r\nadd k 0 0 1 noreply\r\nx\r\nappend k 9 0 1 noreply\r\n0\r\n"
             "prepend k 9 0 1 noreply\r\n2\r\nincr k 5 noreply\r\ndecr k 1 noreply\r\ntouch k 99 noreply\r\n"
             "cas k 0 0 1 0 noreply\r\nx\r\ndelete none noreply\r\nverbosity 1 noreply\r\nget k\r\n",
             "VALUE k 3 3\r\n214\r\nEND\r\n");
    exchange(client, "set noreply 0 0 1\r\nx\r\ndelete noreply\r\n", "STORED\r\nDELETED\r\n");
}

static void arithmetic_wraps_up_and_stops_at_zero(void **state) {
    (void)state;
    exchange(client, "set n 0 0 20\r\n18446744073709551615\r\nincr n 2\r\ndecr n 9\r\nincr none 1\r\n",
             "STORED\r\n1\r\n0\r\nNOT_FOUND\r\n");
    exchange(client, "incr n -1\r\n", "CLIENT_ERROR invalid numeric delta argument\r\n");
    exchange(client, "incr n 18446744073709551616\r\n", "CLIENT_ERROR invalid numeric delta argument\r\n");
    exchange(client, "set n 0 0 3\r\n1 2\r\nincr n 1\r\n",
             "STORED\r\nCLIENT_ERROR cannot increment or decrement non-numeric value\r\n");
}

static void touching_keeps_the_cas_unique_and_changing_does_not(void **state) {
    (void)state;
    char line[64];
    uint64_t unique;
    exchange(client, "set k 0 0 1\r\n1\r\ngats 100 k\r\n", "STORED\r\n");
    assert_non_null(fgets(line, sizeof line, client));
    assert_int_equal(sscanf(line, "VALUE k 0 1 %" SCNu64, &unique), 1);
    exchange(client, "touch k 200\r\n", "1\r\nEND\r\nTOUCHED\r\n");
    send_text(client, "cas k 0 0 1 %" PRIu64 "\r\n2\r\ncas k 0 0 1 %" PRIu64 "\r\n3\r\n", unique, unique);
    exchange(client, "cas none 0 0 1 1\r\nx\r\n", "STORED\r\nEXISTS\r\nNOT_FOUND\r\n");
}

static void items_expire(void **state) {
    (void)state;
    send_text(client, "set past 0 %ld 1\r\nx\r\nset future 0 %ld 1\r\nx\r\n", time(NULL) - 9,
              time(NULL) + 999);
    exchange(client, "set negative 0 -1 1\r\nx\r\nget past negative\r\nadd past 0 0 1\r\nx\r\n",
             "STORED\r\nSTORED\r\nSTORED\r\nEND\r\nSTORED\r\n");
    exchange(client,
             "set short 0 2 1\r\nx\r\nappend short 0 0 1\r\nx\r\nset kept 0 2 1\r\nx\r\ntouch kept 0\r\n",
             "STORED\r\nSTORED\r\nSTORED\r\nTOUCHED\r\n");
    exchange(client, "gat 1 past\r\n", "VALUE past 0 1\r\nx\r\nEND\r\n");
    time_t expiry = time(NULL) + 2;
    await_true(time(NULL) >= expiry);
    exchange(client, "get short past kept future\r\ntouch short 9\r\n",
             "VALUE kept 0 1\r\nx\r\nVALUE future 0 1\r\nx\r\nEND\r\nNOT_FOUND\r\n");
}

static void a_flush_may_be_delayed(void **state) {
    (void)state;
    exchange(client, "set k 0 0 1\r\nx\r\nflush_all 999\r\nget k\r\nflush_all 1\r\n",
             "STORED\r\nOK\r\nVALUE k 0 1\r\nx\r\nEND\r\nOK\r\n");
    time_t flush = time(NULL) + 1;
    await_true(time(NULL) >= flush);
    exchange(client, "get k\r\nadd k 0 0 1\r\ny\r\nget k\r\nflush_all\r\nget k\r\n",
             "END\r\nSTORED\r\nVALUE k 0 1\r\ny\r\nEND\r\nOK\r\nEND\r\n");
    assert_int_equal(server_stat("curr_items"), 0);
}

static void a_get_line_may_be_longer_than_any_buffer(void **state) {
    (void)state;
    set_value(client, "k", 1, 10);
    send_text(client, "get k");
    for (int i = 0; i < 10000; i++)
        send_text(client, " %0200d", i);
    send_text(client, " k\r\n");
    expect_item(client, "k", 1, 10);
    expect_item(client, "k", 1, 10);
    expect_text(client, "END\r\n");
    assert_int_equal(server_stat("get_misses"), 10000);
    assert_int_equal(server_stat("get_hits"), 2);
}

static void no_value_is_sent_before_an_error(void **state) {
    (void)state;
    set_value(client, "k", 1, 10);
    for (int between = 0; between <= 1000; between += 500) {
        send_text(client, "gat -1 k");
        for (int i = 0; i < between; i++)
            send_text(client, " %0200d", i);
        send_text(client, " %0251d k\r\n", 1);
        expect_text(client, BAD_FORMAT);
    }
    send_text(client, "get k\r\n");
    expect_item(client, "k", 1, 10);
    expect_text(client, "END\r\n");
}

static void a_value_is_skipped_when_its_line_is_refused(void **state) {
    (void)state;
    static const char *const cases[][2] = {
        {"set b 0 0 11 junk", "STORED\r\n"}, {"set b 0 0 11 NOREPLY", "STORED\r\n"},
        {"set b 0 0 +11", "STORED\r\n"},     {"set b 0 0 11 junk junk junk junk", "ERROR\r\n"},
        {"set b x 0 11 noreply", ""},        {"Set b 0 0 11", "ERROR\r\n"},
        {"cas b 0 0 11", "ERROR\r\n"},       {"ms b 11", "ERROR\r\n"},
        {"ms b 11 T0 F1 q", "ERROR\r\n"},
    };
    exchange(client, "set a 0 0 1\r\nx\r\n", "STORED\r\n");
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        send_text(client, "%s\r\n\r\nflush_all\r\ntouch a 0\r\n", cases[i][0]);
        expect_text(client, cases[i][1]);
        expect_text(client, "TOUCHED\r\n");
    }
}

/* Returns the last line before the server hangs up, on a connection of its own. */
static const char *last_words(const char *line, const char *value) {
    static char last[256];
    FILE *other = client_connect();
    send_text(other, "%s\r\n\r\n%s\r\nversion\r\nquit\r\n", line, value);
    for (last[0] = '\0'; fgets(last, sizeof last, other);)
        continue;
    fclose(other);
    return last;
}

static void after_a_value_of_unknown_length_nothing_changes(void **state) {
    (void)state;
    char overlong[4096];
    snprintf(overlong, sizeof overlong, "set %03000d 0 0 9", 1);
    const char *lines[] = {"set b 0 0 9x", "set b 0 0 -9", "set b 0 9", "set b c 0 0 9", "ms b S9", overlong};
    const char *values[] = {"flush_all noreply", "delete a",   "set a 0 0 1\r\n2",
                            "incr a 1",          "touch a -1", "gat -1 a"};
    exchange(client, "set a 0 0 1\r\n1\r\n", "STORED\r\n");
    for (size_t i = 0; i < sizeof lines / sizeof *lines; i++)
        for (size_t j = 0; j < sizeof values / sizeof *values; j++)
            assert_non_null(strstr(last_words(lines[i], values[j]), "unknown length; reconnect"));
    exchange(client, "get a\r\n", "VALUE a 0 1\r\n1\r\nEND\r\n");
    assert_non_null(strstr(last_words("get a", "delete a"), "VERSION")); /* a reused place starts in step */
}

static void other_protocols_are_hung_up_on(void **state) {
    (void)state;
    exchange(client, "set a 0 0 1\r\n1\r\n", "STORED\r\n");
    assert_string_equal(last_words("POST / HTTP/1.1", "flush_all"), "");
    assert_non_null(strstr(last_words("\x80\x01", "flush_all"), "binary protocol"));
    exchange(client, "touch a 0\r\n", "TOUCHED\r\n");
}

static void a_flush_as_of_the_past_spares_newer_items(void **state) {
    (void)state;
    time_t started = time(NULL);
    exchange(client, "set a 0 0 1\r\n1\r\nflush_all 2592001\r\ntouch a 0\r\n", "STORED\r\nOK\r\nTOUCHED\r\n");
    await_true(time(NULL) >= started + 2);
    send_text(client, "flush_all %ld\r\ntouch a 0\r\n", started);
    expect_text(client, "CLIENT_ERROR cannot flush as of a time in the past\r\nTOUCHED\r\n");
}

static void stats_has_memcacheds_topics(void **state) {
    (void)state;
    exchange(client, "stats items\r\nset a 0 0 1\r\n1\r\nget b\r\n", "END\r\nSTORED\r\nEND\r\n");
    assert_int_equal(server_stat_of("items", "items:1:number"), 1);
    assert_int_equal(server_stat_of("settings", "maxbytes"), 16 * MIB);
    assert_int_equal(server_stat_of("settings", "tcpport"), server_port);
    assert_true(server_stat_of("slabs", "total_malloced") > 0);
    assert_int_equal(server_stat("get_misses"), 1);
    exchange(client, "stats reset\r\nget b c\r\nstats nonsense\r\n", "RESET\r\nEND\r\nERROR\r\n");
    assert_int_equal(server_stat("total_connections"), 1);
    assert_int_equal(server_stat("get_misses"), 2);
    assert_int_equal(server_stat("cmd_set"), 0);
    assert_int_equal(server_stat("curr_items"), 1);
}

static void a_value_may_have_one_mebibyte(void **state) {
    (void)state;
    set_value(client, "k", 5, MIB);
    exchange(client, "append k 0 0 1\r\nx\r\nget k\r\n", TOO_LARGE);
    expect_item(client, "k", 5, MIB);
    send_text(client, "set k 0 0 %d\r\n", MIB + 1);
    expect_text(client, "END\r\n" TOO_LARGE);
    send_value(client, 6, MIB + 1);
    exchange(client, "get k\r\n", "END\r\n");
}

static void an_overlong_key_is_refused(void **state) {
    (void)state;
    static const char *const forms[][2] = {{"get", ""},    {"gat 0", " k"}, {"delete", ""},
                                           {"incr", " 1"}, {"touch", " 1"}, {"set", " 0 0 4\r\nquit"}};
    for (size_t i = 0; i < sizeof forms / sizeof *forms; i++) {
        send_text(client, "%s %0251d%s\r\n", forms[i][0], 1, forms[i][1]);
        expect_text(client, BAD_FORMAT);
    }
}

static void a_malformed_line_gets_one_error(void **state) {
    (void)state;
    static const char *const cases[][2] = {
        {"\r\n", "ERROR\r\n"},
        {"GET k\r\n", "ERROR\r\n"},
        {"get\r\n", "ERROR\r\n"},
        {"set k 0 0\r\n", "ERROR\r\n"},
        {"touch k 1 2 3 4 5 6 7 8 noreply\r\n", "ERROR\r\n"},
        {"set k 0 0 -1\r\n", BAD_FORMAT},
        {"set k 0 0 99999999999999999999\r\n", BAD_FORMAT},
        {"set k 4294967296 0 1\r\nx\r\n", BAD_FORMAT},
        {"set k 0 soon 1\r\nx\r\n", BAD_FORMAT},
        {"delete k 5\r\n", BAD_FORMAT},
        {"flush_all soon\r\n", BAD_FORMAT},
        {"gat soon k\r\n", "CLIENT_ERROR invalid exptime argument\r\n"},
        {"set k 0 0 1\r\nxyz\r\n", "CLIENT_ERROR bad data chunk\r\n"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        exchange(client, cases[i][0], cases[i][1]);
    send_text(client, "%0500000d\r\n", 1);
    exchange(client, "get k\r\n", "CLIENT_ERROR line too long\r\nEND\r\n");
}

static void a_client_that_has_finished_writing_gets_its_replies(void **state) {
    (void)state;
    set_value(client, "k", 2, MIB);
    FILE *other = client_connect();
    send_text(other, "get k k k k k k k k\r\n");
    shutdown(fileno(other), SHUT_WR);
    for (int i = 0; i < 8; i++)
        expect_item(other, "k", 2, MIB);
    expect_text(other, "END\r\n");
    assert_int_equal(fgetc(other), EOF);
    fclose(other);
}

static void flags_are_checked(void **state) {
    (void)state;
    const struct {
        const char *flags, *says;
        int code;
    } cases[] = {{"--help", "Examples:", 0}, {"--version", "tenure-cached ", 0},
                 {"-t 0", "1 to 256", 2},    {"-p 65536", "0 to 65535", 2},
                 {"-m 1G", "\"1G\"", 2},     {"-x", "--help", 2},
                 {"extra", "\"extra\"", 2},  {"", "already in use", 1}};
    char output[2048];
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        int code =
            run_command(output, sizeof output, "'%s' -p %u %s", server_path, server_port, cases[i].flags);
        if (code != cases[i].code || !strstr(output, cases[i].says))
            fail_msg("\"%s\" gave %d and: %s", cases[i].flags, code, output);
    }
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, start, finish)

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(values_and_keys_are_any_bytes),
        TEST(requests_may_arrive_a_byte_at_a_time),
        TEST(noreply_is_silent_in_a_pipeline),
        TEST(arithmetic_wraps_up_and_stops_at_zero),
        TEST(touching_keeps_the_cas_unique_and_changing_does_not),
        TEST(items_expire),
        TEST(a_flush_may_be_delayed),
        TEST(a_get_line_may_be_longer_than_any_buffer),
        TEST(no_value_is_sent_before_an_error),
        TEST(a_value_is_skipped_when_its_line_is_refused),
        TEST(after_a_value_of_unknown_length_nothing_changes),
        TEST(other_protocols_are_hung_up_on),
        TEST(a_flush_as_of_the_past_spares_newer_items),
        TEST(stats_has_memcacheds_topics),
        TEST(a_value_may_have_one_mebibyte),
        TEST(an_overlong_key_is_refused),
        TEST(a_malformed_line_gets_one_error),
        TEST(a_client_that_has_finished_writing_gets_its_replies),
        TEST(flags_are_checked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL) != 0;
}
