/* What `go tool pprof` makes of tn_heap_profile's files. It is built without frame pointers. */
#include "base/system.h"
#include "library.h"
#include "tests/collector/process.h"
#include "tests/collector/support.h"
#include "tests/runtimes/coroutine.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

/* A few thousand samples of each population put 10% at six standard deviations. */
#define OPTIONS "verify=off,pretenure=auto,sample_interval=256"

enum { LEAKED, CACHED, LEAK = MB, CACHE = LEAK * 3 / 4, REQUESTS = LEAK / NODE_BYTES };

static char *said;

static void write_profile(const char *name) {
    tn_error error;
    if (!tn_heap_profile(heap, scratch_path(name), &error))
        fail_msg("%s", error.message);
}

static void collect_and_write(const char *name) {
    collect(TN_OLD);
    write_profile(name);
}

static void pprof(const char *arguments) {
    char command[1024];
    snprintf(command, sizeof command, "cd '%s' && go tool pprof %s >said 2>&1", scratch_path(""), arguments);
    tn_blocking_begin(self);
    int status = system(command);
    tn_blocking_end(self);
    free(said);
    said = read_scratch("said");
    if (status)
        fail_msg("%s", said);
}

/* GCC adds suffixes to the names of the functions that it specialises. */
static const char *row_of(const char *function) {
    const char *table = strstr(said, "cum%\n"), *row = table ? strstr(table, function) : NULL;
    if (!row) {
        fail_msg("no %s in %s", function, said);
        return said;
    }
    while (row[-1] != '\n')
        row--;
    return row;
}

static void assert_first(const char *function) {
    if (row_of(function) != strstr(said, "cum%\n") + strlen("cum%\n"))
        fail_msg("%s is not first in %s", function, said);
}

static void assert_estimate(const char *function, size_t truth) {
    assert_in_range(strtoull(row_of(function), NULL, 10), truth - truth / 10, truth + truth / 10);
}

static unsigned leaking_line, calling_line;

APART static void leak_a_node(void) {
    leaking_line = __LINE__ + 1;
    node *lost = tn_new(self, node_type);
    push_node(LEAKED, lost);
    tn_keep(lost);
}

APART static void fill_the_cache(void) {
    for (size_t i = 0; i < CACHE / NODE_BYTES; i++)
        push_node(CACHED, tn_new(self, node_type));
}

APART static void make_scratch(void) {
    tn_keep(tn_new_array(self, bytes_type, 120));
}

APART static void serve_requests(void) {
    for (size_t i = 0; i < REQUESTS; i++) {
        make_scratch();
        calling_line = __LINE__ + 1;
        leak_a_node();
    }
}

static void the_leak_comes_first_at_its_true_size(void) {
    open_heap(OPTIONS);
    fill_the_cache();
    serve_requests();
    collect_and_write("heap");
    pprof("-top -unit=B heap");
    assert_contains(said, "Type: inuse_space");
    assert_first("leak_a_node");
    assert_estimate("leak_a_node", LEAK);
    assert_estimate("fill_the_cache", CACHE);
    pprof("-top -inuse_objects -tagfocus=type=node heap");
    assert_estimate("leak_a_node", REQUESTS);
    pprof("-top -alloc_space -unit=B heap");
    assert_first("make_scratch");
    assert_estimate("make_scratch", REQUESTS * (HEADER + 120UL));
    pprof("-top -alloc_objects heap");
    assert_estimate("make_scratch", REQUESTS);

    pprof("-top -lines heap");
    char line[64];
    snprintf(line, sizeof line, "/pprof_test.c:%u\n", leaking_line);
    assert_first(line);
    snprintf(line, sizeof line, "/pprof_test.c:%u\n", calling_line);
    assert_contains(said, line);
}

APART static void make_buffer(size_t size) {
    tn_keep(tn_new_array(self, bytes_type, size));
}

APART static void make_small_ones(void) {
    for (int i = 0; i < 8; i++)
        tn_keep(tn_new(self, node_type));
}

/* Buffers are zeroed in steps of a few kilobytes, and the small objects here never begin one. */
static void small_objects_beside_larger_ones_get_their_share(void) {
    enum { ROUNDS = 30000, BUFFER = 2000 };
    open_heap("verify=off,sample_interval=2K");
    for (int i = 0; i < ROUNDS; i++) {
        make_buffer(BUFFER);
        make_small_ones();
    }
    write_profile("heap");
    pprof("-top -alloc_space -unit=B heap");
    assert_estimate("make_buffer", (size_t)ROUNDS * (HEADER + BUFFER));
    assert_estimate("make_small_ones", (size_t)ROUNDS * 8 * NODE_BYTES);
}

static void two_profiles_show_the_growth(void) {
    open_heap(OPTIONS);
    for (int i = 0; i < 4; i++)
        fill_the_cache();
    serve_requests();
    collect_and_write("before");
    serve_requests();
    collect_and_write("after");
    pprof("-top after");
    assert_first("fill_the_cache");
    pprof("-top -unit=B -diff_base=before after");
    assert_first("leak_a_node");
    assert_estimate("leak_a_node", LEAK);
}

/* A slow machine only makes the cache older. */
static void the_dead_keep_the_age_that_they_reached(void) {
    open_heap(OPTIONS);
    fill_the_cache();
    collect(TN_OLD);
    uint64_t aged_at = now_ns() + 150 * MILLISECOND;
    AWAIT(now_ns() > aged_at);
    collect_and_write("alive");
    pprof("-top -unit=B -tagfocus=age=100ms: alive");
    assert_estimate("fill_the_cache", CACHE);
    set_root(CACHED, NULL);
    collect_and_write("dead");
    pprof("-top -unit=B -tagfocus=age=100ms: -alloc_space dead");
    assert_estimate("fill_the_cache", CACHE);
    pprof("-top dead");
    assert_null(strstr(said, "fill_the_cache"));
}

static void on_the_fiber(tn_thread *t, coroutine *me) {
    library_call(serve_requests);
    suspend(t, me);
}

static void a_stack_is_whole_through_a_library_on_a_fiber(void) {
    open_heap(OPTIONS);
    coroutine *fiber = coroutine_new(self, on_the_fiber, 0);
    resume(self, fiber);
    collect_and_write("heap");
    resume(self, fiber);
    coroutine_free(self, fiber);
    pprof("-traces -tagfocus=type=node heap");
    const char *frames[] = {"leak_a_node", "serve_requests", "inside_library", "library_call",
                            "on_the_fiber"};
    const char *at = strstr(said, frames[0]);
    assert_non_null(at);
    for (size_t i = 1; i < COUNT(frames); i++) {
        at = strchr(at, '\n');
        at += strspn(at, "\n ");
        if (strncmp(at, frames[i], strlen(frames[i])) != 0)
            fail_msg("%s is not next in %s", frames[i], said);
    }
}

APART static void allocate_as_a_binding_does(const tn_type *type) {
    for (size_t i = 0; i < 1000; i++)
        tn_keep((tn_new)(self, type));
}

static void the_exported_functions_and_any_name_of_a_type_will_do(void) {
    open_heap(OPTIONS);
    allocate_as_a_binding_does(tn_type_define(heap, &(tn_layout){.name = "a \"b\" %s", .size = 1000}, NULL));
    write_profile("heap");
    pprof("-top -lines -alloc_space heap");
    assert_first("allocate_as_a_binding_does");
    assert_first("pprof_test.c:");
    pprof("-tags -alloc_space heap");
    assert_contains(said, ": a \"b\" %s\n");
}

static void with_no_sampling_the_profile_says_so(void) {
    open_heap("verify=off,sample_interval=0");
    fill_the_cache();
    collect_and_write("heap");
    pprof("-comments heap");
    assert_contains(said, "sample_interval is 0");
    assert_true(tn_heap_set(heap, "sample_interval=256", NULL));
    collect(TN_YOUNG);
    serve_requests();
    collect_and_write("heap");
    pprof("-top -unit=B heap");
    assert_estimate("leak_a_node", LEAK);
}

static void assert_refused(const char *path, const char *cause) {
    tn_error error;
    assert_false(tn_heap_profile(heap, path, &error));
    assert_int_equal(error.code, TN_ERROR_FILE);
    assert_contains(error.message, cause);
}

static void a_failure_leaves_the_earlier_file_whole(void) {
    open_heap(OPTIONS ",log=%s", scratch_path("gc.log"));
    fill_the_cache();
    assert_refused(NULL, "NULL");
    assert_refused("", "heap profile");
    assert_refused(scratch_path("missing/heap"), "No such file");
    assert_refused(scratch_path("gc.log"), "heap profile");
    assert_refused("/dev/full", "No space");

    open_heap(OPTIONS);
    write_scratch("heap", "earlier");
    struct rlimit usual;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &usual), 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, usual.rlim_max}), 0);
    bool written = tn_heap_profile(heap, scratch_path("heap"), NULL);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &usual), 0);
    assert_false(written);
    char *kept = read_scratch("heap");
    assert_string_equal(kept, "earlier");
    free(kept);
}

static void *write_from_outside(void *unused) {
    require(tn_heap_profile(heap, "/dev/null", NULL));
    return unused;
}

static void it_waits_for_no_cycle(void) {
    open_heap(OPTIONS);
    fill_the_cache();
    hold_cycle(TN_OLD, AT_MARK);
    run_unattached(write_from_outside);
    write_profile("heap");
    finish_cycle();
    assert_int_equal(stat_of("pause.count"), 0);
    pprof("-top -alloc_space -unit=B heap");
    assert_estimate("fill_the_cache", CACHE);
}

RUN_TESTS(TEST(the_leak_comes_first_at_its_true_size), TEST(small_objects_beside_larger_ones_get_their_share),
          TEST(two_profiles_show_the_growth), TEST(the_dead_keep_the_age_that_they_reached),
          TEST(a_stack_is_whole_through_a_library_on_a_fiber),
          TEST(the_exported_functions_and_any_name_of_a_type_will_do),
          TEST(with_no_sampling_the_profile_says_so), TEST(a_failure_leaves_the_earlier_file_whole),
          TEST(it_waits_for_no_cycle))
