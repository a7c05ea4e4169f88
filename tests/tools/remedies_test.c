/* Each remedy of `tenure report`, on a real heap: a program earns the finding, does as it is told, and is
 * better off. Work is compared in bytes marked, since times depend on the machine. */
#include "tests/await.h"
#include "tests/tools/run.h"

#include <fcntl.h>
#include <jansson.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <tenure.h>
#include <unistd.h>

#define LEAK "The old generation keeps growing"
#define TOO_SMALL "The heap is too small"
#define BUSY "The collector is busy"
#define OUT_OF_MEMORY "The heap ran out of memory"

enum { KIB = 1 << 10, MIB = 1 << 20, NODE_BYTES = 32, CHAIN_BYTES = 8 * KIB, SLOTS = 4096 };

typedef struct node {
    TN_REF(struct node) next;
    uint64_t payload[2];
} node;

typedef TN_REF(node) node_ref;

static tn_heap *heap;
static tn_thread *t;
static const tn_type *node_type, *leaked_type, *bytes_type;
static node_ref kept[SLOTS], queue[SLOTS], leaked;

static void begin(const char *options, const char *more) {
    char all[256];
    snprintf(all, sizeof all, "log=gc.log,%s,%s", options, more);
    tn_error error;
    if (!(heap = tn_heap_create(all, &error)))
        fail_msg("%s", error.message);
    tn_layout layout = *TN_LAYOUT(node, next);
    node_type = tn_type_define(heap, &layout, NULL);
    layout.name = "leaked";
    leaked_type = tn_type_define(heap, &layout, NULL);
    bytes_type = tn_type_define(heap, &(tn_layout){.name = "bytes", .element_size = 1}, NULL);
    t = tn_attach(heap);
    assert_true(tn_root_add(t, kept, SLOTS) && tn_root_add(t, queue, SLOTS) && tn_root_add(t, &leaked, 1));
}

static uint64_t end(const char *statistic) {
    uint64_t value = tn_stat(heap, statistic);
    tn_heap_destroy(heap);
    return value;
}

/* Returns false if memory ran out. */
static bool store_chain(node_ref *slot, const tn_type *type, node *tail) {
    for (size_t bytes = 0; bytes < CHAIN_BYTES; bytes += NODE_BYTES) {
        node *head = tn_new(t, type);
        if (!head)
            return false;
        tn_store(t, &head->next, tail);
        tail = head;
    }
    tn_store(t, slot, tail);
    return true;
}

static bool load(size_t bytes) {
    for (size_t i = 0; i < bytes / CHAIN_BYTES; i++)
        if (!store_chain(&kept[i], node_type, NULL))
            return false;
    return true;
}

/* Allocates `bytes`, of which it keeps the latest `window`. */
static void serve(size_t bytes, size_t window) {
    for (size_t i = 0; i < bytes / CHAIN_BYTES; i++)
        assert_true(store_chain(&queue[i % (window / CHAIN_BYTES)], node_type, NULL));
}

/* The finding's text, or NULL. It lasts until the next call. */
static const char *finding(const char *headline) {
    static char *page;
    free(page);
    tenure(0, "report gc.log -o page.html");
    page = get_file("page.html");
    char *found = strstr(page, headline);
    if (found)
        *strstr(found, "</li>") = '\0';
    return found;
}

static const char *expect(const char *headline) {
    const char *text = finding(headline);
    if (!text)
        fail_msg("\"%s\" is not among: %.1500s", headline, finding("class=findings"));
    return text;
}

/* The options that the finding says to set. */
static const char *remedy(const char *headline) {
    static char options[96];
    const char *text = expect(headline), *set = strstr(text, "class=set>");
    if (!set || sscanf(set, "class=set>%95[^<]", options) != 1)
        fail_msg("\"%s\" names no option: %s", headline, text);
    print_message("%s: %s\n", headline, options);
    return options;
}

static uint64_t marked_by_queue(const char *options, const char *more, size_t window) {
    begin(options, more);
    serve(200 * MIB, window);
    return end("bytes.marked");
}

/* Returns the remedy. */
static const char *assert_room_helps(const char *headline, const char *options, size_t window) {
    uint64_t before = marked_by_queue(options, "", window);
    const char *more = remedy(headline);
    uint64_t after = marked_by_queue(options, more, window);
    print_message("%lu bytes are marked, for %lu\n", after, before);
    assert_in_range(after, 0, before / 10 * 9);
    return more;
}

/* On a loaded machine a heap has less use for room, so min_heap may be the only option that would give it
 * any. */
static void more_room_saves_work(void **state) {
    (void)state;
    assert_room_helps(BUSY, "headroom=10%", 16 * MIB);
    assert_contains(assert_room_helps(BUSY, "soft_max_heap=3M,headroom=2000%", 2 * MIB), "soft_max_heap");
    assert_contains(assert_room_helps(BUSY, "min_heap=12M,max_heap=12M", 4 * MIB), "min_heap");
    assert_room_helps(TOO_SMALL, "max_heap=19M", 16 * MIB);
}

static void a_larger_max_heap_ends_the_failures_and_the_pauses(void **state) {
    (void)state;
    begin("max_heap=8M", "");
    assert_false(load(9 * MIB));
    assert_true(end("pause.count") > 0);
    assert_string_equal(remedy(TOO_SMALL), "max_heap=16M");
    begin("max_heap=8M", remedy(OUT_OF_MEMORY));
    assert_true(load(9 * MIB));
    assert_int_equal(end("cycles.full"), 0);
}

static uint64_t marked_with_requests(unsigned requests) {
    begin("min_heap=16M", "");
    assert_true(load(2 * MIB));
    for (unsigned round = 0; round < 20; round++) {
        serve(MIB / 4, CHAIN_BYTES);
        if (round < requests)
            tn_collect(t, TN_OLD);
    }
    return end("bytes.marked");
}

static void fewer_requests_save_work(void **state) {
    (void)state;
    uint64_t before = marked_with_requests(20);
    assert_contains(expect(BUSY), "<code>tn_collect</code> less");
    assert_in_range(marked_with_requests(2), 0, before / 2);
}

static uint64_t marked_while_loading(const char *more) {
    begin("policy=fixed,tenuring_age=15", more);
    for (size_t i = 0; i < 4 * MIB / CHAIN_BYTES; i++) {
        assert_true(store_chain(&kept[i], node_type, NULL));
        if (i % 16 == 0)
            tn_collect(t, TN_YOUNG);
    }
    return end("bytes.marked");
}

static void the_age_that_is_named_saves_work(void **state) {
    (void)state;
    uint64_t before = marked_while_loading("");
    assert_in_range(marked_while_loading(remedy("Survivors are kept young for nothing")), 0, before / 2);
}

#define EAGER "min_heap=8M,max_heap=8M,policy=fixed,tenuring_age=0"

static uint64_t marked_by_server(const char *more) {
    begin(EAGER, more);
    assert_true(load(4 * MIB));
    serve(96 * MIB, MIB / 2);
    return end("bytes.marked");
}

static void the_policy_that_a_sweep_ranks_first_saves_work(void **state) {
    (void)state;
    uint64_t before = marked_by_server("");
    assert_contains(expect("Much of what is promoted dies afterwards"), "simulate --sweep");
    marked_by_server("profile=profile.csv");
    json_t *sweep =
        json_loads(tenure(0, "simulate profile.csv --sweep --runs 1 --json --options " EAGER).out, 0, NULL);
    const char *first = NULL;
    assert_int_equal(json_unpack(sweep, "{s[{ss}]}", "sweep", "options", &first), 0);
    uint64_t after = marked_by_server(first);
    print_message("%s marks %lu for %lu\n", first, after, before);
    assert_in_range(after, 0, before / 10 * 9);
    json_decref(sweep);
}

static uint64_t collect_once(const char *options, const char *more, const char *statistic) {
    begin(options, more);
    assert_true(load(MIB / 4));
    tn_collect(t, TN_YOUNG);
    return end(statistic);
}

static void without_a_debugging_option_no_cycle_pauses(void **state) {
    (void)state;
    assert_true(collect_once("profile=profile.csv", "", "pause.count") > 0);
    const char *more = remedy("A debugging option was on");
    assert_int_equal(collect_once("profile=profile.csv", more, "pause.count"), 0);
}

static uint64_t bytes_of_leaked_type(void) {
    tn_type_usage rows[8];
    for (size_t i = tn_histogram(t, rows, COUNT_OF(rows)); i-- > 0;)
        if (strcmp(rows[i].name, "leaked") == 0)
            return rows[i].bytes;
    return 0;
}

static void run_leaky(bool leaks) {
    enum { ROUNDS = 32, CHAINS = 48 };
    begin("max_heap=22M", "");
    uint64_t before = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        for (unsigned i = 0; i < CHAINS; i++)
            assert_true(store_chain(&leaked, leaked_type, leaks ? tn_load(t, &leaked) : NULL));
        serve(MIB, MIB / 2);
        tn_collect(t, TN_OLD);
        if (round == ROUNDS / 2)
            before = bytes_of_leaked_type();
    }
    assert_int_equal(bytes_of_leaked_type() > before + MIB, leaks);
    tn_heap_destroy(heap);
}

static void two_histograms_show_the_type_that_leaks(void **state) {
    (void)state;
    run_leaky(/*leaks=*/true);
    assert_contains(expect(LEAK), "tn_histogram");
    run_leaky(/*leaks=*/false);
    assert_null(finding(LEAK));
}

/* Keeps one small object from each part of the heap, and then asks for half of it. */
static bool has_room_for_large_object(bool pins) {
    begin("min_heap=16M,max_heap=16M", "");
    assert_true(load(13 * MIB));
    for (size_t i = 0; i < 13 * MIB / CHAIN_BYTES; i++) {
        node *head = tn_load(t, &kept[i]);
        tn_store(t, &head->next, NULL);
        assert_true(!pins || tn_pin(t, head));
    }
    bool has_room = tn_new_array(t, bytes_type, 6 * MIB);
    tn_heap_destroy(heap);
    return has_room;
}

static void roots_in_place_of_pins_leave_room(void **state) {
    (void)state;
    assert_false(has_room_for_large_object(/*pins=*/true));
    assert_contains(expect("Pins keep much of the heap"), "root slots");
    assert_true(has_room_for_large_object(/*pins=*/false));
}

static size_t request_bytes;

static __attribute__((noinline)) void *handle_request(tn_thread *thread, void *slot) {
    for (size_t bytes = 0; bytes < request_bytes; bytes += KIB)
        assert_non_null(tn_new_array(thread, bytes_type, KIB));
    if (slot)
        tn_store(thread, (node_ref *)slot, tn_new(thread, node_type));
    return NULL;
}

static uint64_t dirty_scopes(const char *options, size_t bytes, void *slot) {
    begin("max_heap=64M", options);
    request_bytes = bytes;
    for (unsigned i = 0; i < 200; i++)
        tn_scoped(t, handle_request, slot);
    tn_collect(t, TN_YOUNG);
    return end("scopes.dirty");
}

static void scopes_come_clean(void **state) {
    (void)state;
    const char *dirty = "Many scopes cannot free their memory";
    assert_in_range(dirty_scopes("scope_adapt=off", KIB, kept), 190, 200);
    assert_in_range(dirty_scopes(remedy(dirty), KIB, kept), 0, 50);

    assert_in_range(dirty_scopes("", MIB / 2, NULL), 190, 200);
    double limit_kib = 0;
    assert_int_equal(sscanf(strstr(expect(dirty), "under "), "under %lf KiB", &limit_kib), 1);
    assert_in_range(dirty_scopes("", (size_t)limit_kib * KIB / 2, NULL), 0, 50);
}

static void copy_available(int pipe, FILE *to) {
    char bytes[4096];
    for (ssize_t got; (got = read(pipe, bytes, sizeof bytes)) > 0;)
        fwrite(bytes, 1, (size_t)got, to);
}

static void collect_often(void) {
    for (unsigned i = 0; i < 200; i++)
        tn_collect(t, TN_YOUNG);
}

static void a_log_in_a_file_has_no_gaps(void **state) {
    (void)state;
    assert_int_equal(mkfifo("pipe", 0600), 0);
    int unread = open("pipe", O_RDONLY | O_NONBLOCK);
    assert_true(fcntl(unread, F_SETPIPE_SZ, 4096) > 0);
    begin("log=pipe", "");
    collect_often();
    FILE *copy = fopen("gc.log", "w");
    copy_available(unread, copy);
    tn_heap_destroy(heap);
    copy_available(unread, copy);
    fclose(copy);
    close(unread);
    assert_contains(expect("The log has gaps"), "Log to a file");

    begin("", "");
    collect_often();
    tn_heap_destroy(heap);
    assert_null(finding("The log has gaps"));
}

static atomic_bool is_asleep, was_collected;
static bool announces;

static bool log_names_the_sleeper(void) {
    char *log = get_file("gc.log");
    bool found = strstr(log, "\"sleeper\"");
    free(log);
    return found;
}

/* Unannounced, it holds the cycle up until the collector has logged that. */
static void *sleep_through_a_cycle(void *unused) {
    pthread_setname_np(pthread_self(), "sleeper");
    tn_thread *own = tn_attach(heap);
    if (announces)
        tn_blocking_begin(own);
    is_asleep = true;
    await_true(was_collected || log_names_the_sleeper());
    if (announces)
        tn_blocking_end(own);
    tn_detach(own);
    return unused;
}

static void collect_beside_sleeper(bool announced) {
    begin("", "");
    announces = announced;
    is_asleep = was_collected = false;
    pthread_t sleeper;
    assert_int_equal(pthread_create(&sleeper, NULL, sleep_through_a_cycle, NULL), 0);
    await_true(is_asleep);
    tn_collect(t, TN_YOUNG);
    was_collected = true;
    pthread_join(sleeper, NULL);
    tn_heap_destroy(heap);
}

static void an_announced_sleeper_is_not_late(void **state) {
    (void)state;
    collect_beside_sleeper(/*announced=*/false);
    const char *text = expect("A thread was late for a safepoint");
    assert_contains(text, "Thread <code>sleeper</code>");
    assert_contains(text, "tn_blocking_begin");
    collect_beside_sleeper(/*announced=*/true);
    assert_false(log_names_the_sleeper());
}

int main(int argc, char **argv) {
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(more_room_saves_work),
        cmocka_unit_test(a_larger_max_heap_ends_the_failures_and_the_pauses),
        cmocka_unit_test(fewer_requests_save_work),
        cmocka_unit_test(the_age_that_is_named_saves_work),
        cmocka_unit_test(the_policy_that_a_sweep_ranks_first_saves_work),
        cmocka_unit_test(without_a_debugging_option_no_cycle_pauses),
        cmocka_unit_test(two_histograms_show_the_type_that_leaks),
        cmocka_unit_test(roots_in_place_of_pins_leave_room),
        cmocka_unit_test(scopes_come_clean),
        cmocka_unit_test(a_log_in_a_file_has_no_gaps),
        cmocka_unit_test(an_announced_sleeper_is_not_late),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
