/* Taking memory, running out of it, and giving it back. */
#include "process.h"
#include "support.h"

#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static void pitfall_endless_full_collections(void) {
    open_heap("max_heap=%dM,verify=off,log=%s", SANITIZED ? 2 : 32, scratch_path("full.log"));
    for (int round = 0; round < 2; round++) {
        uint64_t before = stat_of("cycles.full");
        size_t length = fill_heap(0);
        assert_true(length * NODE_BYTES >= stat_of("heap.max") / 100 * 85);
        assert_in_range(stat_of("cycles.full") - before, 1, 8);
        assert_list(0, length);
        assert_heap_is_sound();
        set_root(0, NULL);
        clear_dead_stack();
        make_garbage(self, 2 * stat_of("heap.max"));
    }
    assert_true(stat_of("stall.total_ns") > 0);
    close_heap();
    json_t *failures = read_log("full.log", "out_of_memory");
    assert_int_equal(json_array_size(failures), 2);
    json_decref(failures);
}

static void calls_that_allocate_fail_cleanly_in_a_full_heap(void) {
    open_heap("max_heap=2M,verify=off");
    node_ref *weaks = new_refs(20000);
    size_t length = fill_heap(0);
    assert_null(tn_new_array(self, bytes_type, MB));
    size_t count = 0;
    for (tn_weak *weak; (weak = tn_weak_new(self, root(0))); count++) {
        assert_true(count < tn_length(weaks));
        tn_store(self, &weaks[count], (void *)weak);
    }
    assert_list(0, length);
}

static void allocate_hard(tn_thread *t, void *unused) {
    (void)unused;
    for (int i = 0; i < 400 / SHRINK; i++) {
        make_garbage(t, 128 * KB);
        require(tn_new_array(t, bytes_type, 40 * KB));
    }
}

static void pitfall_lost_wake_up(void) {
    open_heap("max_heap=8M,verify=off");
    make_list(0, 4 * MB / NODE_BYTES, DENSE);
    hold_cycle(TN_YOUNG, AT_SELECT);
    fault_set_rate(FAULT_YIELD, 50);
    for (int i = 0; i < 6; i++)
        spawn(allocate_hard, NULL);
    AWAIT(rare_count(RARE_STALL) > 0);
    finish_cycle();
    assert_int_equal(rare_count(RARE_OUT_OF_MEMORY), 0);
    assert_list(0, 4 * MB / NODE_BYTES);
}

static void pitfall_memory_never_returns(void) {
    const size_t filled = 500 * MB / SHRINK;
    open_heap("max_heap=1G,min_heap=8M,uncommit_delay_ms=50,verify=off");
    assert_in_range(stat_of("heap.committed"), 8 * MB, 16 * MB);
    size_t resident = resident_bytes();
    make_list(0, filled / 5 / NODE_BYTES, DENSE);
    for (size_t i = 1; i <= 8; i++)
        make_bytes(i, filled / 10);
    assert_true(stat_of("heap.committed") >= filled);
    if (!SANITIZED) /* their shadow memory is resident too */
        assert_in_range(resident_bytes() - resident, filled - 16 * MB, stat_of("heap.committed") + 32 * MB);

    for (size_t i = 0; i <= 8; i++)
        set_root(i, NULL);
    tn_detach(self); /* no stale word, wherever on the stack, may hold on to a part */
    while (stat_of("heap.committed") > 12 * MB)
        nap_awaiting("the memory to be returned");
    self = tn_attach(heap);
    assert_true(stat_of("heap.committed") >= 8 * MB);
    if (!SANITIZED)
        AWAIT(resident_bytes() < resident + 32 * MB);
    make_list(0, 16 * MB / NODE_BYTES / SHRINK, DENSE);
    assert_list(0, 16 * MB / NODE_BYTES / SHRINK);
}

static void the_minimum_heap_is_resident_from_the_start(void) {
    if (getenv("TENURE_EMULATED"))
        skip(); /* the emulator ignores MADV_POPULATE_WRITE */
    size_t resident = resident_bytes();
    open_heap("max_heap=128M,min_heap=48M");
    assert_true(stat_of("heap.committed") >= 48 * MB);
    assert_true(resident_bytes() >= resident + 40 * MB);
}

/* The long delay keeps an idle heap's cycle from standing in for those that each step must have started. */
static void garbage_alone_does_not_grow_the_heap_to_its_maximum(void) {
    const size_t step = UNDER_TSAN ? 32 * MB : 128 * MB;
    open_heap("max_heap=4G,uncommit_delay_ms=1000000,verify=off");
    for (int i = 0; i < (SANITIZED ? 1 : 8); i++) {
        uint64_t before = cycles_run();
        make_garbage(self, step);
        AWAIT(cycles_run() > before);
    }
    assert_true(stat_of("heap.committed") < 512 * MB);
}

static APART void make_large_objects(size_t count, size_t size) {
    node_ref *array = new_refs(count);
    set_root(0, array);
    for (size_t i = 0; i < count; i++)
        tn_store(self, &array[i], tn_new_array(self, bytes_type, size));
    for (size_t i = 0; i < count; i += 2)
        tn_store(self, &array[i], NULL);
}

static void pitfall_too_many_mappings(void) {
    const size_t total = 256 * MB / (SANITIZED ? 2 : 1),
                 sizes[] = {256 * KB, 4 * MB}; /* a region; two huge pages */
    for (size_t i = 0; i < COUNT(sizes); i++) {
        open_heap("max_heap=1G,uncommit_delay_ms=1,verify=off,gc_threads=1");
        collect(TN_OLD);
        size_t mappings = mapping_count();
        make_large_objects(total / sizes[i], sizes[i] - HEADER);
        collect(TN_OLD);
        assert_true(stat_of("heap.used") <= total / 2 + MB);
        if (sizes[i] > 2 * MB)
            AWAIT(stat_of("heap.committed") <= total * 7 / 8);
        assert_true(mapping_count() < mappings + 12);
    }
}

/* Whether the kernel was asked for huge pages where the object lies. */
static APART bool wants_huge_pages(const void *object) {
    FILE *maps = fopen("/proc/self/smaps", "r");
    require(maps);
    bool is_its = false, wants = false;
    for (char line[512], *end; fgets(line, sizeof line, maps);) {
        uintptr_t start = strtoul(line, &end, 16);
        if (*end == '-')
            is_its = (uintptr_t)object >= start && (uintptr_t)object < strtoul(end + 1, NULL, 16);
        wants |= is_its && strstr(line, "VmFlags:") && strstr(line, " hg");
    }
    fclose(maps);
    return wants;
}

static void huge_pages_can_be_declined(void) {
    skip_unless_native();
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0 || getpagesize() != 4 * KB)
        skip();
    open_heap("min_heap=16M");
    assert_true(wants_huge_pages(new_node(self, 0)));
    open_heap("min_heap=16M,huge_pages=off");
    assert_false(wants_huge_pages(new_node(self, 0)));
    assert_false(wants_huge_pages((char *)tn_new_array(self, bytes_type, 32 * MB) + 31 * MB));
}

static void create_heaps_in_little_address_space(void) {
    size_t limit = address_space_bytes() + 512 * MB;
    require(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    tn_error error;
    require(!tn_heap_create("max_heap=4G", &error) && error.code == TN_ERROR_RESOURCE);
    assert_contains(error.message, "reserve");
    heap = tn_heap_create(NULL, &error);
    require(heap && stat_of("heap.max") < 512 * MB);
    self = tn_attach(heap);
    collect(TN_FULL);
}

static void pitfall_reservation_fails_at_start(void) {
    skip_unless_native();
    assert_child_succeeds(create_heaps_in_little_address_space);
}

static void pitfall_pins_fragment_the_heap(void) {
    enum { HELD = 128 };
    for (int on_stack = 0; on_stack <= 1; on_stack++) {
        open_heap("max_heap=2M,verify=%s", on_stack ? "off" : "on");
        node *volatile held[HELD];
        for (long i = 0; i < HELD; i++) {
            node *survivor = new_node(self, i);
            if (!on_stack)
                assert_true(tn_pin(self, survivor));
            held[i] = on_stack ? survivor : (node *)~(uintptr_t)survivor;
            make_garbage(self, region_bytes() * 3 / 4);
        }
        assert_true(rare_count(RARE_YOUNG_RUNS) > 0);
        make_list(0, MB / 2 / NODE_BYTES, 1);
        assert_list(0, MB / 2 / NODE_BYTES);
        for (long i = 0; i < HELD; i++)
            assert_int_equal((on_stack ? held[i] : (node *)~(uintptr_t)held[i])->value, i);
    }
}

static APART void keep_and_pin_every_other_region(size_t bytes) {
    uintptr_t pinned_region = 0, size = region_bytes();
    for (size_t i = 0; i < bytes / NODE_BYTES; i++) {
        node *fresh = new_node(self, 0);
        uintptr_t region = (uintptr_t)fresh / size;
        if (region % 2 == 0)
            continue;
        push_node(0, fresh);
        if (region != pinned_region)
            assert_true(tn_pin(self, fresh));
        pinned_region = region;
    }
}

/* Sliding into the free regions between them frees no pinned one, and the large object has their share. */
static void compaction_around_pins_stays_within_max_heap(void) {
    open_heap("max_heap=4M,min_heap=4M,verify=off");
    keep_and_pin_every_other_region(7 * MB / 2);
    collect(TN_OLD);
    make_bytes(1, 3 * MB / 2);
    collect(TN_FULL);
    assert_true(stat_of("heap.used") <= stat_of("heap.max"));
    size_t nodes = fill_heap(2);
    nodes += (size_t)value_of(0) + 1;
    assert_true(nodes * NODE_BYTES + 3 * MB / 2 <= stat_of("heap.max"));
    assert_heap_is_sound();
}

RUN_TESTS(TEST(pitfall_reservation_fails_at_start), TEST(the_minimum_heap_is_resident_from_the_start),
          TEST(pitfall_endless_full_collections), TEST(calls_that_allocate_fail_cleanly_in_a_full_heap),
          TEST(pitfall_lost_wake_up), TEST(pitfall_memory_never_returns),
          TEST(garbage_alone_does_not_grow_the_heap_to_its_maximum), TEST(pitfall_too_many_mappings),
          TEST(huge_pages_can_be_declined), TEST(pitfall_pins_fragment_the_heap),
          TEST(compaction_around_pins_stays_within_max_heap))
