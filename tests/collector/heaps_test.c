/* Creating and destroying heaps; their statistics and their log. */
#include "process.h"
#include "support.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LENGTH = 3000 };

static void assert_refused(const char *options, int code, const char *cause) {
    tn_error error = {0};
    assert_null(tn_heap_create(options, &error));
    assert_int_equal(error.code, code);
    assert_contains(error.message, cause);
    assert_null(tn_heap_create(options, NULL));
}

static void a_heap_that_cannot_be_made_says_why(void) {
    assert_refused("max_haep=1G", TN_ERROR_OPTION, "max_heap");
    assert_refused("policy=oldest", TN_ERROR_OPTION, "feedback");
    assert_refused("max_heap=8M,min_heap=16M", TN_ERROR_OPTION, "min_heap");
    const char *files[] = {"log", "profile", "advice"};
    for (size_t i = 0; i < COUNT(files); i++) {
        char options[512];
        snprintf(options, sizeof options, "max_heap=8M,%s=%s", files[i], scratch_path("absent/file"));
        assert_refused(options, TN_ERROR_FILE, "absent/file");
    }
}

static void the_environment_overrides_the_programs_options(void) {
    setenv("TENURE_OPTIONS", " Max_Heap = 24MiB ", 1);
    open_heap("max_heap=16M,tenuring_age=3");
    assert_int_equal(stat_of("heap.max"), 24 * MB);
    assert_int_equal(stat_of("tenuring.threshold"), 3);
    setenv("TENURE_OPTIONS", "verify=perhaps", 1);
    assert_refused(NULL, TN_ERROR_OPTION, "verify");
}

static void pitfall_container_limits_ignored(void) {
    write_scratch("machine/proc/self/cgroup", "0::/service\n");
    write_scratch("machine/proc/self/mountinfo", "30 20 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n");
    write_scratch("machine/sys/fs/cgroup/service/memory.max", "100663296\n");
    write_scratch("machine/sys/fs/cgroup/service/memory.high", "67108864\n");
    write_scratch("machine/sys/fs/cgroup/service/cpu.max", "50000 100000\n");
    char options[512];
    snprintf(options, sizeof options, "log=%s", scratch_path("container.log"));
    setenv("TENURE_SYSTEM_ROOT", scratch_path("machine"), 1);
    heap = tn_heap_create(options, NULL);
    unsetenv("TENURE_SYSTEM_ROOT");
    assert_non_null(heap);
    assert_int_equal(stat_of("heap.max"), 48 * MB);
    close_heap();
    json_t *start = read_log("container.log", "start");
    assert_int_equal(number_in(json_array_get(start, 0), "options", "gc_threads"), 1);
    assert_int_equal(number_in(json_array_get(start, 0), "options", "soft_max_heap"), 32 * MB);
    json_decref(start);
}

static void two_heaps_share_nothing(void) {
    open_heap("policy=fixed,tenuring_age=0");
    make_list(0, LENGTH, SPARSE);
    tn_heap *second = tn_heap_create("max_heap=8M,verify=on", NULL);
    assert_non_null(second);
    const tn_type *type = tn_type_define(second, TN_LAYOUT(node, next, other), NULL);

    tn_thread *t = tn_attach(second);
    node *head = NULL;
    for (long i = 0; i < LENGTH; i++) {
        node *fresh = tn_new(t, type);
        fresh->value = i;
        tn_store(t, &fresh->next, head);
        head = fresh;
    }
    tn_collect(t, TN_FULL);
    assert_int_equal(cycles_run(), 0);

    tn_blocking_begin(t);
    collect(TN_YOUNG);
    tn_blocking_end(t);
    assert_int_equal(tn_stat(second, "cycles.young"), 0);
    assert_true(is_list(t, head, LENGTH));
    tn_heap_destroy(second);
    collect(TN_OLD);
    assert_list(0, LENGTH);
}

static void use_every_kind_of_metadata(void) {
    static atomic_int deaths;
    open_heap("max_heap=256M,gc_threads=4,pretenure=on,verify=off");
    make_list(0, LENGTH, SPARSE);
    make_weak(1, 0);
    pin_root(0);
    assert_true(tn_on_reclaim(self, root(0), count_call, &deaths));
    collect(TN_FULL);
    hold_old_marking();
    close_heap();
}

/* LeakSanitizer covers the metadata. */
static void destruction_ends_the_threads_and_frees_the_memory(void) {
    use_every_kind_of_metadata(); /* the libraries beneath start what they keep for the process */
    size_t threads = thread_count_of_process();
    size_t address_space = address_space_bytes();
    for (int i = 0; i < 8; i++)
        use_every_kind_of_metadata();
    while (thread_count_of_process() > threads) /* the kernel counts a thread a little past its join */
        nap_awaiting("the heap's threads to end");
    assert_true(address_space_bytes() < address_space + 8 * 128 * MB);
}

static void pitfall_hang_at_shutdown(void) {
    const char *const variants[] = {"continuous=on", "gc_threads=3", "uncommit_delay_ms=0"};
    uint64_t cycles = 0;
    for (size_t i = 0, heaps = getenv("TENURE_EMULATED") ? 100 : 1000 / SHRINK; i < heaps; i++) {
        open_heap("max_heap=2M,verify=off,%s", variants[i % COUNT(variants)]);
        if (i % 2)
            fault_start_old_marking();
        make_list(0, i % 50 * 120, SPARSE);
        cycles += cycles_run();
    }
    assert_true(cycles > 0);
}

static void statistics_can_be_listed(void) {
    static const char promised[] =
        "cycles.young cycles.old cycles.mixed cycles.degenerated cycles.full bytes.allocated bytes.marked "
        "bytes.marked_young bytes.copied bytes.promoted bytes.promoted_in_place bytes.pretenured "
        "bytes.scope_reclaimed bytes.scope_wasted heap.used heap.old_used heap.committed heap.metadata "
        "heap.max "
        "pause.count pause.p50_ns pause.p99_ns pause.max_ns pause.abandoned stall.total_ns gc.cpu_ns "
        "tenuring.threshold scopes.clean scopes.dirty sites.pretenured sites.reverted";
    open_heap("gc_threads=1");
    char names[sizeof promised];
    memcpy(names, promised, sizeof promised);
    for (char *rest = names, *name; (name = strsep(&rest, " "));) {
        size_t index = 0;
        while (tn_stat_name(index) && strcmp(tn_stat_name(index), name) != 0)
            index++;
        if (!tn_stat_name(index))
            fail_msg("%s is not listed", name);
        assert_int_not_equal(tn_stat(heap, name), UINT64_MAX);
    }
    assert_null(tn_stat_name(SIZE_MAX));
    assert_int_equal(tn_stat(heap, "cycles"), UINT64_MAX);
    assert_int_equal(tn_stat(heap, ""), UINT64_MAX);
}

static void statistics_count_what_happened(void) {
    open_heap("policy=fixed,tenuring_age=0,verify=off");
    make_list(0, 1024, SPARSE);
    assert_int_equal(stat_of("bytes.allocated"), 8 * 1024 * NODE_BYTES);
    assert_int_equal(stat_of("heap.used"), 3 * region_bytes()); /* two, and a few words over */
    collect(TN_YOUNG);
    const char *live[] = {"bytes.marked", "bytes.marked_young", "bytes.copied", "bytes.promoted"};
    for (size_t i = 0; i < COUNT(live); i++)
        assert_int_equal(stat_of(live[i]), 1024 * NODE_BYTES);
    assert_int_equal(stat_of("pause.count"), 0);
    assert_in_range(stat_of("heap.old_used"), 1024 * NODE_BYTES, 1024 * NODE_BYTES + HEADER);

    make_garbage(self, MB);
    collect(TN_YOUNG);
    assert_int_equal(stat_of("heap.used"), region_bytes());
    collect(TN_OLD);
    assert_int_equal(stat_of("bytes.marked"), 2 * 1024 * NODE_BYTES);
    assert_int_equal(stat_of("bytes.marked_young"), 1024 * NODE_BYTES);
    assert_int_equal(stat_of("pause.count"), 0);
    collect(TN_FULL);
    assert_int_equal(stat_of("pause.count"), 1);
    assert_int_equal(stat_of("cycles.young"), 2);
    assert_int_equal(stat_of("cycles.old"), 1);
    assert_int_equal(stat_of("cycles.full"), 1);
    assert_int_equal(stat_of("cycles.degenerated"), 0);
    assert_in_range(stat_of("pause.p99_ns"), stat_of("pause.p50_ns"), stat_of("pause.max_ns"));
    assert_true(stat_of("pause.p50_ns") > 0 && stat_of("gc.cpu_ns") > 0 && stat_of("heap.metadata") > 0);
    assert_in_range(stat_of("heap.committed"), stat_of("heap.used"), stat_of("heap.max"));
}

static void *keep_reading_statistics(void *unused) {
    for (uint64_t seen = 0; seen < 64 / SHRINK;) {
        uint64_t cycles = cycles_run();
        require(cycles >= seen && cohort(0) <= stat_of("heap.max"));
        seen = cycles;
        for (size_t i = 0; tn_stat_name(i); i++)
            stat_of(tn_stat_name(i));
        nap();
    }
    return unused;
}

static void a_thread_that_is_not_attached_may_read_statistics(void) {
    open_heap("max_heap=8M,verify=off");
    spawn(churn, NULL);
    run_unattached(keep_reading_statistics);
}

static void a_request_waits_for_a_cycle_that_starts_after_it(void) {
    open_heap("policy=fixed");
    make_node(0, 0);
    make_weak(1, 0);
    hold_cycle(TN_YOUNG, AT_SELECT);
    set_root(0, NULL);
    fault_release(AT_SELECT);
    collect(TN_YOUNG);
    assert_true(is_cleared(1));
    assert_int_equal(stat_of("cycles.young"), 2);
}

static void continuous_mode_moves_even_dense_old_objects_unasked(void) {
    open_heap("continuous=on");
    make_list(0, 2 * region_bytes() / NODE_BYTES, DENSE);
    collect(TN_FULL);
    int looks = 0; /* not cycles: any number of those may pass while this thread waits for a processor */
    for (int moves = 0; moves < 3; moves++)
        for (uintptr_t place = place_of(0); place_of(0) == place;) {
            assert_true(++looks < 500);
            uint64_t before = cycles_run();
            AWAIT(cycles_run() > before + 1);
        }
    assert_list(0, 2 * region_bytes() / NODE_BYTES);
}

static void the_log_has_a_record_for_each_cycle(void) {
    open_heap("policy=mortality,log=%s", scratch_path("cycles.log"));
    make_list(0, 4096, SPARSE);
    make_list(1, 4096, SPARSE);
    hold_cycle(TN_YOUNG, AT_MARK);
    make_garbage(self, KB);
    finish_cycle();
    set_root(1, NULL);
    fault_degenerate_at(AT_MARK);
    collect(TN_YOUNG);
    collect(TN_OLD);
    collect(TN_FULL);
    const char *columns[] = {"allocated", "marked", "copied", "promoted", "promoted_in_place"};
    uint64_t totals[COUNT(columns)];
    for (size_t i = 0; i < COUNT(columns); i++) {
        char name[40];
        snprintf(name, sizeof name, "bytes.%s", columns[i]);
        totals[i] = stat_of(name);
    }
    close_heap();

    json_t *cycles = read_log("cycles.log", "cycle");
    const char *kinds[] = {"young", "young", "global", "full"};
    assert_int_equal(json_array_size(cycles), COUNT(kinds));
    for (size_t i = 0; i < COUNT(kinds); i++) {
        const json_t *cycle = json_array_get(cycles, i);
        assert_string_equal(text_in(cycle, "kind"), kinds[i]);
        assert_string_equal(text_in(cycle, "cause"), "requested");
        assert_int_equal(json_is_true(json_object_get(cycle, "degenerated")), i == 1);
        assert_in_range(number_in(cycle, "phase_ns", "mark"), 1, number_in(cycle, NULL, "duration_ns"));
        assert_in_range(number_in(cycle, "heap", "used"), 1, number_in(cycle, "heap", "committed"));
        bool stopped =
            !strcmp(text_in(cycle, "kind"), "full") || json_is_true(json_object_get(cycle, "degenerated"));
        assert_int_equal(json_array_size(json_object_get(cycle, "pause_ns")), stopped);
        for (size_t column = 0; column < COUNT(columns); column++)
            totals[column] -= number_in(cycle, "bytes", columns[column]);
    }
    for (size_t column = 0; column < COUNT(columns); column++)
        assert_int_equal(totals[column], 0);

    assert_int_equal(number_in(json_array_get(cycles, 0), "census", "tams"), KB);
    const json_t *second = json_array_get(cycles, 1);
    const json_t *census = json_object_get(second, "census");
    assert_int_equal(json_integer_value(json_array_get(json_object_get(census, "bytes"), 1)),
                     4096 * NODE_BYTES);
    assert_float_equal(json_number_value(json_array_get(json_object_get(census, "mortality"), 1)), 0.5, 0.01);
    assert_int_equal(number_in(second, NULL, "threshold"), 2);
    assert_true(text_in(second, "reason")[0]);
    json_decref(cycles);
}

static void log_two_cycles(void) {
    open_heap("log=stderr");
    collect(TN_YOUNG);
    collect(TN_FULL);
}

static void the_log_on_standard_error_is_for_reading(void) {
    outcome child = assert_child_succeeds(log_two_cycles);
    assert_contains(child.errors, "young (requested)");
    assert_contains(child.errors, "full (requested)");
}

/* The test that forks comes first, while the process has one thread. */
RUN_TESTS(TEST(the_log_on_standard_error_is_for_reading), TEST(a_heap_that_cannot_be_made_says_why),
          TEST(the_environment_overrides_the_programs_options), TEST(pitfall_container_limits_ignored),
          TEST(two_heaps_share_nothing), TEST(destruction_ends_the_threads_and_frees_the_memory),
          TEST(pitfall_hang_at_shutdown), TEST(statistics_can_be_listed),
          TEST(statistics_count_what_happened), TEST(a_thread_that_is_not_attached_may_read_statistics),
          TEST(a_request_waits_for_a_cycle_that_starts_after_it),
          TEST(continuous_mode_moves_even_dense_old_objects_unasked),
          TEST(the_log_has_a_record_for_each_cycle))
