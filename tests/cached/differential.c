/* Sends generated commands to memcached and to tenure-cached, and compares the replies. It stays clear of the
 * differences that docs/cached.md lists, except that a value whose line is refused is kept from memcached,
 * which would run it. */
#include "harness.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { EXIT_SKIPPED = 77, COMMANDS = 6000, MEMCACHED = 0, OURS = 1, TEXT_SIZE = 16384 };

#define PICK(...) \
    ((const char *[]){__VA_ARGS__}[below(sizeof((const char *[]){__VA_ARGS__}) / sizeof(char *))])

typedef struct peer {
    FILE *client;
    uint64_t unique; /* the last that it reported; each server numbers its own */
    char reply[4 * TEXT_SIZE];
} peer;

typedef struct command {
    char line[TEXT_SIZE];
    const char *ending; /* after the unique, if the line takes one */
    bool takes_unique;
    const char *value; /* or NULL */
    bool is_refused;
} command;

static unsigned seed;
static char longest_key[251], overlong_key[252];

static unsigned below(size_t bound) {
    return (unsigned)((size_t)rand_r(&seed) / 16 % bound);
}

static void add_word(command *c, const char *word) {
    size_t length = strlen(c->line);
    snprintf(c->line + length, sizeof c->line - length, "%s%s", below(20) ? " " : "   ", word);
}

static const char *text_key(void) {
    return PICK("a", "b", "c", "noreply", "END", "\xc3\xa9\t\1", longest_key);
}

static const char *any_key(void) {
    return below(40) == 0 ? overlong_key : below(4) ? text_key() : "counter";
}

static const char *expiry(void) {
    return PICK("0", "0", "9999", "+9999", "-1", "2592000", "2592001", "2147483647");
}

static const char *ending(void) {
    return below(3) ? "" : PICK(" noreply", " noreply", " NOREPLY", " junk", " ");
}

/* The counter always has six digits, since memcached pads a number that gets shorter. No value is white space
 * alone, since memcached's incr reads past the end of one. */
static void make_store(command *c) {
    const char *name = PICK("set", "set", "add", "replace", "append", "prepend", "cas");
    bool counts = strcmp(name, "set") == 0 && below(4) == 0;
    unsigned fault = below(40);
    c->is_refused = fault < 5;
    c->takes_unique = strcmp(name, "cas") == 0;
    c->value = counts ? "500000"
                      : PICK("", "x", "flush_all", "\r\nflush_all\r\n", "delete a\r\nquit", "get b\n", "y\r");
    c->ending = fault == 0 ? " junk junk" : ending();
    strcpy(c->line, fault == 1 ? "SET" : name);
    add_word(c, fault == 2 ? overlong_key : counts ? "counter" : text_key());
    add_word(c, fault == 3 ? PICK("-1", "x") : PICK("0", "7", "+007", "4294967295"));
    add_word(c, fault == 4 ? "soon" : expiry());
    char size[32];
    snprintf(size, sizeof size, "%s%zu", PICK("", "", "+", "0"), strlen(c->value));
    add_word(c, size);
    c->takes_unique &= fault != 1;
}

/* memcached touches the keys before an overlong one, so gat gets none. */
static void make_retrieval(command *c) {
    bool touches = below(4) == 0;
    strcpy(c->line, touches ? PICK("gat", "gats") : PICK("get", "gets"));
    if (touches)
        add_word(c, below(10) ? expiry() : "soon");
    for (unsigned keys = below(20) ? below(4) : 20 + below(30); keys--;)
        add_word(c, touches ? text_key() : any_key());
}

/* No flush is delayed, since in memcached that brings back what an earlier one has not yet swept away. */
static void make_change(command *c) {
    unsigned kind = below(30);
    c->ending = ending();
    strcpy(c->line, kind < 12   ? PICK("incr", "decr")
                    : kind < 20 ? "touch"
                    : kind < 29 ? "delete"
                                : "flush_all");
    if (kind < 29)
        add_word(c, any_key());
    if (kind < 12)
        add_word(c, PICK("0", "1", "+99", "-1", "x", "18446744073709551616"));
    else if (kind < 20)
        add_word(c, below(10) ? expiry() : "soon");
    else if (below(3) == 0)
        add_word(c, kind < 29 ? PICK("0", "9999", "x") : PICK("0", "x"));
}

static void make_command(command *c) {
    *c = (command){.ending = ""};
    unsigned kind = below(20);
    if (kind < 8)
        make_store(c);
    else if (kind < 14)
        make_retrieval(c);
    else if (kind < 19)
        make_change(c);
    else
        strcpy(c->line, PICK("", " ", "x", "GET a", "gat", "delete", "incr a", "touch a", "verbosity 0",
                             "verbosity", "verbosity x", "stats reset", "stats nonsense", "delete a 0 0 0"));
}

/* `version` marks the reply's end. An error counts by its class, and a unique is remembered and left out. */
static void read_reply(peer *from) {
    char *line = from->reply;
    for (;; line += strlen(line)) {
        assert_non_null(fgets(line, (int)(from->reply + sizeof from->reply - line), from->client));
        int end = 0;
        if (strncmp(line, "VERSION ", strlen("VERSION ")) == 0)
            break;
        if (strncmp(line, "CLIENT_ERROR ", strlen("CLIENT_ERROR ")) == 0)
            line[strlen("CLIENT_ERROR ")] = '\0';
        else if (sscanf(line, "VALUE %*[^ ] %*u %*u%n %" SCNu64, &end, &from->unique) == 1)
            line[end + 1] = '\0';
    }
    *line = '\0';
}

static void ask(peer *to, const command *c, const char *newline, bool with_value) {
    char unique[32] = "";
    if (c->takes_unique)
        snprintf(unique, sizeof unique, " %" PRIu64, to->unique);
    send_text(to->client, "%s%s%s%s%s%sversion\r\n", c->line, unique, c->ending, newline,
              with_value ? c->value : "", with_value ? "\r\n" : "");
    read_reply(to);
}

static void both_servers_answer_alike(void **state) {
    (void)state;
    static peer peers[2];
    static command next;
    server_start(16, "");
    peers[OURS].client = client_connect();
    peers[MEMCACHED].client = memcached_start();
    memset(longest_key, 'k', sizeof longest_key - 1);
    memset(overlong_key, 'k', sizeof overlong_key - 1);

    const unsigned first_seed = seed;
    unsigned hits = 0, refusals = 0;
    for (unsigned i = 0; i < COMMANDS; i++) {
        make_command(&next);
        const char *newline = below(8) ? "\r\n" : "\n";
        ask(&peers[OURS], &next, newline, next.value);
        ask(&peers[MEMCACHED], &next, newline, next.value && !next.is_refused);
        if (strcmp(peers[OURS].reply, peers[MEMCACHED].reply) != 0)
            fail_msg("TENURE_TEST_SEED=%u, command %u: %.300s%s\nmemcached: %.300s\nours: %.300s", first_seed,
                     i, next.line, next.ending, peers[MEMCACHED].reply, peers[OURS].reply);
        hits += strstr(peers[OURS].reply, "VALUE") != NULL;
        refusals += next.is_refused;
    }
    assert_true(hits > COMMANDS / 20 && refusals > COMMANDS / 50);
    fclose(peers[OURS].client);
    fclose(peers[MEMCACHED].client);
}

int main(void) {
    char version[64];
    if (run_command(version, sizeof version, "memcached -V") != 0)
        return EXIT_SKIPPED;
    const char *given = getenv("TENURE_TEST_SEED");
    seed = given ? (unsigned)strtoul(given, NULL, 10) : 1;
    const struct CMUnitTest tests[] = {cmocka_unit_test_teardown(both_servers_answer_alike, server_stop)};
    return cmocka_run_group_tests(tests, NULL, NULL) != 0;
}
