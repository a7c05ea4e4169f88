/* The calls with which an operator steers a running heap. */
#include "process.h"
#include "support.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

__attribute__((format(printf, 1, 2))) APART static void must_set(const char *format, ...) {
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    tn_error error;
    if (!tn_heap_set(heap, text, &error))
        fail_msg("%s: %s", text, error.message);
}

#define set(...) (clear_dead_stack(), must_set(__VA_ARGS__))

APART static void assert_refused(const char *text, int code, const char *cause) {
    tn_error error;
    assert_false(tn_heap_set(heap, text, &error));
    assert_int_equal(error.code, code);
    assert_contains(error.message, cause);
}

static size_t records(const char *name, const char *kind) {
    json_t *found = read_log(name, kind);
    size_t count = json_array_size(found);
    json_decref(found);
    return count;
}

static void a_refusal_changes_nothing(void) {
    open_heap("policy=fixed,tenuring_age=3");
    assert_refused("tenuring_age=5,max_heap=32M,verify=off", TN_ERROR_OPTION, "verify cannot change");
    assert_refused("tenuring_age=5,headroom=lots", TN_ERROR_OPTION, "bad value 'lots' for headroom");
    assert_refused("tenuring_age=5,hedroom=1", TN_ERROR_OPTION, "the nearest is headroom");
    assert_refused("tenuring_age=5,min_heap=65M", TN_ERROR_OPTION, "must not exceed max_heap");
    assert_refused("tenuring_age=5,max_heap=1G", TN_ERROR_OPTION, "were reserved");
    assert_refused("tenuring_age=5,max_heap=32M,log=/dev/null/log", TN_ERROR_FILE, "cannot write the log");
    assert_true(tn_heap_set(heap, NULL, NULL));
    collect(TN_YOUNG);
    assert_int_equal(stat_of("tenuring.threshold"), 3);
    assert_int_equal(stat_of("heap.max"), 64 * MB);
}

static void the_next_cycle_has_the_new_options(void) {
    open_heap("gc_threads=1");
    make_list(0, 10000, SPARSE);
    set("policy=fixed, tenuring_age=9, gc_threads=3");
    collect(TN_YOUNG);
    size_t threads = thread_count_of_process();
    assert_int_equal(stat_of("tenuring.threshold"), 9);
    set("tenuring_age=2,gc_threads=1");
    collect(TN_YOUNG);
    assert_int_equal(stat_of("tenuring.threshold"), 2);
    AWAIT(thread_count_of_process() < threads);
    assert_list(0, 10000);
}

static void a_change_does_not_wait_for_the_cycle_under_way(void) {
    open_heap("policy=fixed,tenuring_age=3");
    make_list(0, 1000, SPARSE);
    hold_cycle(TN_YOUNG, AT_MARK);
    set("tenuring_age=5,soft_max_heap=32M");
    finish_cycle();
    assert_int_equal(stat_of("tenuring.threshold"), 3);
    collect(TN_YOUNG);
    assert_int_equal(stat_of("tenuring.threshold"), 5);
    assert_int_equal(stat_of("heap.soft_max"), 32 * MB);
}

static void max_heap_falls_and_rises(void) {
    open_heap("max_heap=16M,min_heap=0,verify=off");
    make_bytes(0, 5 * MB);
    make_bytes(1, 5 * MB);
    assert_refused("max_heap=8M", TN_ERROR_OPTION, "must exceed the live data");
    set_root(1, NULL);
    set("max_heap=8M");
    assert_int_equal(stat_of("heap.max"), 8 * MB);
    assert_true(stat_of("heap.committed") <= 8 * MB);
    assert_int_equal(stat_of("pause.count"), 0);
    assert_null(tn_new_array(self, bytes_type, 5 * MB));
    assert_int_equal(stat_of("allocations.failed"), 1);
    set("max_heap=24M");
    make_bytes(1, 13 * MB);
    assert_heap_is_sound();
}

static void a_lower_soft_limit_shrinks_a_quiet_heap(void) {
    open_heap("min_heap=0,verify=off,uncommit_delay_ms=3600000");
    make_bytes(0, 32 * MB);
    make_list(1, 10000, DENSE);
    collect(TN_OLD);
    set_root(0, NULL);
    set("soft_max_heap=16M");
    AWAIT(stat_of("heap.committed") <= 16 * MB);
    assert_int_equal(stat_of("pause.count"), 0);
    assert_list(1, 10000);
}

APART static void keep_one_in_eight(size_t count) {
    node_ref *all = (node_ref *)root(0);
    for (size_t i = 0; i < count; i++)
        if (i % 8)
            tn_store(self, &all[i], NULL);
}

APART static void make_pieces(size_t count, size_t size) {
    node_ref *all = new_refs(count);
    set_root(0, all);
    for (size_t i = 0; i < count; i++)
        tn_store(self, &all[i], (node *)tn_new_array(self, bytes_type, size));
}

static void trimming_compacts_and_stops_at_min_heap(void) {
    enum { PIECES = 32768, PIECE = 500 };
    open_heap("min_heap=0,verify=off,policy=fixed,tenuring_age=0,uncommit_delay_ms=3600000");
    make_pieces(PIECES, PIECE);
    for (int age = 0; age < 6; age++)
        collect(TN_YOUNG);
    keep_one_in_eight(PIECES);
    uint64_t before = stat_of("heap.committed");
    clear_dead_stack();
    size_t given_back = tn_trim(self);
    assert_in_range(stat_of("heap.committed"), 0, PIECES * PIECE / 3);
    assert_in_range(given_back, PIECES * PIECE / 2, before + 4 * MB);
    assert_int_equal(stat_of("pause.count"), 0);

    set("min_heap=24M");
    assert_true(stat_of("heap.committed") >= 24 * MB);
    tn_trim(self);
    assert_in_range(stat_of("heap.committed"), 16 * MB, 32 * MB);
    assert_heap_is_sound();
}

static _Atomic uint64_t warnings, live_heard, limit_heard;

static void drop_a_root(void *data, uint64_t live, uint64_t limit) {
    require(data == &warnings);
    tn_thread *t = tn_enter(heap);
    tn_store(t, &roots[warnings], NULL);
    tn_leave(t);
    live_heard = live;
    limit_heard = limit;
    warnings++;
}

/* Of 11 MB, the live data takes 10, then 9, and then 8, which is under four fifths. */
static void pressure_is_reported_for_as_long_as_it_lasts(void) {
    open_heap("min_heap=0,verify=off,soft_max_heap=11M");
    warnings = 0;
    make_bytes(2, 8 * MB);
    tn_on_pressure(heap, drop_a_root, &warnings);
    collect(TN_OLD);
    tn_on_pressure(heap, NULL, NULL);
    make_bytes(0, MB);
    make_bytes(1, MB);
    collect(TN_OLD);
    assert_int_equal(warnings, 0);

    clear_dead_stack();
    tn_on_pressure(heap, drop_a_root, &warnings);
    AWAIT(warnings == 2);
    assert_in_range(live_heard, 9 * MB, 10 * MB - 1);
    assert_int_equal(limit_heard, 11 * MB);
    collect(TN_OLD);
    collect(TN_OLD);
    assert_int_equal(warnings, 2);
}

static void steer_from_the_callback(void *data, uint64_t live, uint64_t limit) {
    (void)data, (void)live, (void)limit;
    tn_thread *t = tn_enter(heap);
    tn_trim(t);
    require(tn_heap_set(heap, "max_heap=48M", NULL));
    tn_on_pressure(heap, NULL, NULL);
    tn_leave(t);
    warnings++;
}

static void the_callback_may_steer_the_heap_and_remove_itself(void) {
    open_heap("min_heap=0,verify=off,soft_max_heap=4M");
    warnings = 0;
    tn_on_pressure(heap, steer_from_the_callback, NULL);
    make_bytes(0, 4 * MB);
    collect(TN_OLD);
    AWAIT(warnings);
    assert_int_equal(stat_of("heap.max"), 48 * MB);
}

static void setting_the_log_again_follows_a_rotation(void) {
    open_heap("verify=off");
    collect(TN_YOUNG);
    set("log=%s", scratch_path("gc.log"));
    collect(TN_YOUNG);
    set("headroom=50%%,log=%s", scratch_path("gc.log"));
    collect(TN_YOUNG);
    assert_refused("log=/dev/null/log", TN_ERROR_FILE, "cannot write the log");
    assert_int_equal(rename(scratch_path("gc.log"), scratch_path("gc.log.old")), 0);
    collect(TN_YOUNG);
    set("log=%s", scratch_path("gc.log"));
    collect(TN_YOUNG);
    set("log=");
    collect(TN_YOUNG);
    assert_int_equal(records("gc.log.old", "start"), 1);
    assert_int_equal(records("gc.log.old", "cycle"), 3);
    assert_true(records("gc.log.old", "options") >= 1);
    assert_int_equal(records("gc.log.old", "end"), 1);
    assert_int_equal(records("gc.log", "start"), 1);
    assert_int_equal(records("gc.log", "cycle"), 1);
    assert_int_equal(records("gc.log", "end"), 1);
}

static void log_append_keeps_earlier_runs(void) {
    write_scratch("runs.log", "{\"record\":\"start\"}");
    open_heap("log_append=on,log=%s", scratch_path("runs.log"));
    open_heap("log_append=on,log=%s", scratch_path("runs.log"));
    close_heap();
    assert_int_equal(records("runs.log", "start"), 3);
    open_heap("log=%s", scratch_path("runs.log"));
    close_heap();
    assert_int_equal(records("runs.log", "start"), 1);
}

/* The file is replaced whole, as the kernel's would be. */
static void limit_container(const char *file, const char *value) {
    char name[128];
    snprintf(name, sizeof name, "box/sys/fs/cgroup/%s", file);
    write_scratch("box/next", value);
    assert_int_equal(rename(scratch_path("box/next"), scratch_path(name)), 0);
}

static void the_heap_follows_its_container_unless_overridden(void) {
    write_scratch("box/proc/self/cgroup", "0::/\n");
    write_scratch("box/proc/meminfo", "MemTotal: 4194304 kB\n");
    write_scratch("box/sys/fs/cgroup/memory.max", "67108864\n");
    setenv("TENURE_SYSTEM_ROOT", scratch_path("box"), 1);
    char options[512];
    snprintf(options, sizeof options, "uncommit_delay_ms=200,log=%s", scratch_path("box.log"));
    heap = tn_heap_create(options, NULL);
    unsetenv("TENURE_SYSTEM_ROOT");
    assert_int_equal(stat_of("heap.max"), 32 * MB);

    limit_container("cpu.max", "50000 100000\n");
    limit_container("memory.max", "335544320\n");
    while (stat_of("heap.max") != 160 * MB)
        nap_awaiting("a higher limit");
    limit_container("memory.max", "41943040\n");
    while (stat_of("heap.max") != 20 * MB)
        nap_awaiting("a lower limit");

    set("max_heap=24M");
    limit_container("memory.max", "33554432\n");
    limit_container("memory.high", "16777216\n");
    while (stat_of("heap.soft_max") != 16 * MB)
        nap_awaiting("a soft limit");
    assert_int_equal(stat_of("heap.max"), 24 * MB);
    close_heap();
    json_t *changes = read_log("box.log", "options");
    assert_int_equal(
        number_in(json_array_get(changes, json_array_size(changes) - 1), "options", "gc_threads"), 1);
    json_decref(changes);
}

static void a_forked_child_steers_its_own_heap(void) {
    need_threads_in_children();
    open_heap("min_heap=0,verify=off,soft_max_heap=4M");
    warnings = 0;
    make_bytes(0, 4 * MB);
    make_bytes(2, 4 * MB);
    tn_on_pressure(heap, drop_a_root, &warnings);
    AWAIT(warnings);
    tn_on_pressure(heap, NULL, NULL);
    pid_t child = tn_fork(self);
    if (!child) {
        warnings = 0;
        tn_on_pressure(heap, steer_from_the_callback, NULL);
        make_bytes(0, 4 * MB);
        collect(TN_OLD);
        AWAIT(warnings);
        _exit(stat_of("heap.max") != 48 * MB);
    }
    assert_exits_cleanly(child);
    assert_int_equal(stat_of("heap.max"), 64 * MB);
}

RUN_TESTS(TEST(a_refusal_changes_nothing), TEST(the_next_cycle_has_the_new_options),
          TEST(a_change_does_not_wait_for_the_cycle_under_way), TEST(max_heap_falls_and_rises),
          TEST(a_lower_soft_limit_shrinks_a_quiet_heap), TEST(trimming_compacts_and_stops_at_min_heap),
          TEST(pressure_is_reported_for_as_long_as_it_lasts),
          TEST(the_callback_may_steer_the_heap_and_remove_itself),
          TEST(setting_the_log_again_follows_a_rotation), TEST(log_append_keeps_earlier_runs),
          TEST(the_heap_follows_its_container_unless_overridden), TEST(a_forked_child_steers_its_own_heap))
