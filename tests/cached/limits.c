/* Memory limits, clients that misbehave, and clients that race. */
#include "harness.h"

#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static void at_the_limit_it_evicts_what_nobody_reads(void **state) {
    (void)state;
    server_start(8, "");
    FILE *client = client_connect();
    set_value(client, "hot", 1, 100);
    for (unsigned i = 0; i < 4000; i++) {
        char key[16];
        snprintf(key, sizeof key, "k%u", i);
        set_value(client, key, i, 12000);
        send_text(client, "get hot\r\n");
        expect_item(client, "hot", 1, 100);
        expect_text(client, "END\r\n");
    }
    exchange(client, "get k0\r\n", "END\r\n");
    assert_in_range(server_stat("bytes"), 7 * MIB, 8 * MIB);
    assert_int_equal(server_stat("evictions") + server_stat("curr_items"), 4001);
    fclose(client);
}

/* Sizes just past a power of two waste the most of a region. */
static void values_of_every_size_go_on_being_stored(void **state) {
    (void)state;
    server_start(16, "");
    FILE *client = client_connect();
    for (size_t size = 16 << 10; size <= MIB; size *= 2)
        set_values(client, 20 * MIB / size, size);
    assert_in_range(server_stat("bytes"), 8 * MIB, 16 * MIB);
    fclose(client);
}

/* The heap's cap is at its tightest here. Just over a third or a half of a region wastes the most. */
static void a_full_cache_of_awkward_values_fits_its_heap(void **state) {
    (void)state;
    server_start(64, "");
    FILE *client = client_connect();
    const size_t sizes[] = {43 << 10, 64 << 10};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        set_values(client, 72 * MIB / sizes[i], sizes[i]);
    assert_true(server_stat("curr_items") * (64 << 10) >= 64 * MIB / 5 * 4);
    assert_true(server_stat("evictions") > 0);
    assert_in_range(server_stat("tenure.heap.committed"), 32 * MIB, 100 * MIB);
    fclose(client);
}

static void keys_count_against_the_limit(void **state) {
    (void)state;
    server_start(2, "");
    FILE *client = client_connect();
    enum { COUNT = 8000, BATCH = 50 };
    for (unsigned i = 0; i < COUNT; i += BATCH) {
        char lines[BATCH * 300];
        for (unsigned j = 0, size = 0; j < BATCH; j++)
            size += (unsigned)sprintf(lines + size, "set %0250u 0 0 1\r\nx\r\n", i + j);
        send_text(client, "%s", lines);
        for (unsigned j = 0; j < BATCH; j++)
            expect_text(client, "STORED\r\n");
    }
    assert_in_range(server_stat("curr_items") * 250, MIB, 3 * MIB / 2);
    assert_int_equal(server_stat("evictions") + server_stat("curr_items"), COUNT);
    fclose(client);
}

static void a_client_that_never_reads_costs_bounded_memory(void **state) {
    (void)state;
    server_start(8, "");
    FILE *client = client_connect(), *deaf = client_connect();
    set_value(client, "big", 1, MIB);

    /* It asks until the server stops listening: for far more than the heap could hold. */
    size_t asked = 0;
    while (send(fileno(deaf), "get big\r\n", 9, MSG_DONTWAIT) == 9)
        assert_true(++asked < 10000000);
    assert_true(asked > 1000);
    FILE *others[] = {client_connect(), client_connect()}; /* one on each thread */
    for (int i = 0; i < 2; i++) {
        set_value(others[i], "big", 1, MIB);
        fclose(others[i]);
    }
    assert_in_range(server_stat("get_hits"), 1, 64);

    /* And it has lost nothing. */
    for (int i = 0; i < 70; i++) {
        expect_item(deaf, "big", 1, MIB);
        expect_text(deaf, "END\r\n");
    }
    fclose(deaf);
    fclose(client);
}

static void abandoned_uploads_give_their_memory_back(void **state) {
    (void)state;
    server_start(4, "");
    FILE *stalled[3];
    for (int i = 0; i < 3; i++) {
        stalled[i] = client_connect();
        send_text(stalled[i], "get none\r\nset k 0 0 %d\r\npart", MIB);
        expect_text(stalled[i], "END\r\n");
    }
    FILE *client = client_connect();
    send_text(client, "set k 0 0 %d\r\n", MIB);
    expect_text(client, "SERVER_ERROR out of memory storing object\r\n");
    send_value(client, 1, MIB);

    for (int i = 0; i < 3; i++)
        fclose(stalled[i]);
    await_true(server_stat("curr_connections") == 2);
    set_value(client, "k", 1, MIB);
    fclose(client);
}

static void connections_are_reused_clean(void **state) {
    (void)state;
    server_start(4, "");
    for (int i = 0; i < 4500; i++) { /* more than both threads have places for */
        FILE *client = client_connect();
        exchange(client, i % 2 ? "get k\r\nset k 0 0 9\r\nhalf" : "get k\r\nget unfinish", "END\r\n");
        fclose(client);
    }
    await_true(server_stat("curr_connections") == 1);
}

static void at_the_descriptor_limit_every_client_gets_an_answer(void **state) {
    (void)state;
    enum { DESCRIPTORS = 64 };
    server_start_limited(4, "", DESCRIPTORS);
    FILE *clients[DESCRIPTORS + 10];
    int served = 0;
    char line[64];
    for (int i = 0; i < DESCRIPTORS + 10; i++) {
        clients[i] = client_connect();
        send(fileno(clients[i]), "get k\r\n", 7, MSG_NOSIGNAL);
        assert_non_null(fgets(line, sizeof line, clients[i]));
        if (strcmp(line, "END\r\n") == 0)
            served++;
        else
            assert_string_equal(line, "SERVER_ERROR too many open connections\r\n");
    }
    assert_in_range(served, 8, DESCRIPTORS - 1);

    /* The server has closed its end by the time that the client sees that. */
    exchange(clients[0], "quit\r\n", "");
    assert_int_equal(fgetc(clients[0]), EOF);
    assert_int_equal(server_stat("curr_connections"), served);
    for (int i = 0; i < DESCRIPTORS + 10; i++)
        fclose(clients[i]);
}

static void endless_lists_of_keys_cost_bounded_memory(void **state) {
    (void)state;
    server_start(4, "");
    static char keys[MIB];
    for (size_t i = 0; i < sizeof keys; i++)
        keys[i] = i % 250 ? 'k' : ' ';
    FILE *client = client_connect(), *quitter = client_connect();
    send_text(quitter, "get");
    for (int i = 0; i < 10; i++)
        send_bytes(quitter, keys, sizeof keys);
    fclose(quitter);
    await_true(server_stat("curr_connections") == 2);

    for (int mebibytes = 17; mebibytes >= 15; mebibytes -= 2) {
        send_text(client, "get");
        for (int i = 0; i < mebibytes; i++)
            send_bytes(client, keys, sizeof keys);
        exchange(client, "\r\n",
                 mebibytes > 16 ? "SERVER_ERROR out of memory reading request\r\n" : "END\r\n");
    }
    fclose(client);
}

static void a_get_returns_the_latest_set_while_objects_move(void **state) {
    (void)state;
    enum { KEYS = 500, SETS = 3000 };
    server_start(8, "continuous=on,policy=fixed,tenuring_age=2");
    FILE *writer = client_connect(), *reader = client_connect();
    unsigned latest[KEYS] = {0};
    for (unsigned i = 0; i < SETS; i++) {
        char key[16];
        unsigned written = i < KEYS ? i : i * i / 7 % KEYS, read = i * 31 / 32 % KEYS;
        snprintf(key, sizeof key, "k%u", written);
        set_value(writer, key, i, i);
        latest[written] = i;
        snprintf(key, sizeof key, "k%u", read);
        send_text(reader, "get %s\r\n", key);
        expect_item(reader, key, latest[read], latest[read]);
        expect_text(reader, "END\r\n");
    }
    assert_true(server_stat("tenure.bytes.copied") > 0);
    fclose(writer);
    fclose(reader);
}

static void racing_writers_lose_nothing_while_objects_move(void **state) {
    (void)state;
    enum { CLIENTS = 4, ROUNDS = 2500 };
    server_start(4, "continuous=on");
    FILE *clients[CLIENTS];
    for (int i = 0; i < CLIENTS; i++)
        clients[i] = client_connect();
    exchange(clients[0], "set n 0 0 1\r\n0\r\nset s 0 0 0\r\n\r\n", "STORED\r\nSTORED\r\n");

    /* In batches, so that both threads have work at once. */
    static const char round[] = "incr n 1 noreply\r\nappend s 0 0 1 noreply\r\nx\r\ntouch n 999 noreply\r\n";
    char batch[100 * (sizeof round - 1)];
    for (size_t at = 0; at < sizeof batch; at += sizeof round - 1)
        memcpy(batch + at, round, sizeof round - 1);
    for (int i = 0; i < CLIENTS * ROUNDS / 100; i++)
        send_bytes(clients[i % CLIENTS], batch, sizeof batch);
    for (int i = 0; i < CLIENTS; i++)
        exchange(clients[i], "get none\r\n", "END\r\n");

    exchange(clients[0], "get n s\r\n", "VALUE n 0 5\r\n10000\r\nVALUE s 0 10000\r\n");
    for (int i = 0; i < CLIENTS; i++)
        fclose(clients[i]);
}

#define TEST(name) cmocka_unit_test_teardown(name, server_stop)

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(at_the_limit_it_evicts_what_nobody_reads),
        TEST(values_of_every_size_go_on_being_stored),
        TEST(a_full_cache_of_awkward_values_fits_its_heap),
        TEST(keys_count_against_the_limit),
        TEST(a_client_that_never_reads_costs_bounded_memory),
        TEST(abandoned_uploads_give_their_memory_back),
        TEST(connections_are_reused_clean),
        TEST(at_the_descriptor_limit_every_client_gets_an_answer),
        TEST(endless_lists_of_keys_cost_bounded_memory),
        TEST(a_get_returns_the_latest_set_while_objects_move),
        TEST(racing_writers_lose_nothing_while_objects_move),
    };
    return cmocka_run_group_tests(tests, NULL, NULL) != 0;
}
