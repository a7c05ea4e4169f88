/* The heap follows its live data. Threads are paced by the collector's progress, so the bounds hold however
 * slowly it runs; but one that seems stuck is let go, and the peaks below are therefore medians. */
#include "process.h"
#include "support.h"

#include <unistd.h>

#include "base/system.h"

#include <stdlib.h>
#include <string.h>

enum { ENTRY_BYTES = 248, LEAST_SAMPLES = 3, MOST_SAMPLES = 4096, TABLE = 0 };

static uint64_t seed = 1;

static size_t random_below(size_t bound) {
    seed = seed * 6364136223846793005U + 1442695040888963407U;
    return (seed >> 33) % bound;
}

static APART void replace_entry(size_t index) {
    size_t *entry = tn_new_array(self, bytes_type, ENTRY_BYTES - HEADER);
    require(entry);
    *entry = index;
    tn_store(self, &((node_ref *)root(TABLE))[index], (void *)entry);
}

static APART size_t make_cache(size_t bytes) {
    size_t entries = bytes / (ENTRY_BYTES + sizeof(node_ref));
    set_root(TABLE, new_refs(entries));
    for (size_t i = 0; i < entries; i++)
        replace_entry(i);
    return entries;
}

static APART void assert_cache(size_t entries) {
    for (size_t i = 0; i < entries; i++)
        assert_int_equal(*(size_t *)tn_load(self, &((node_ref *)root(TABLE))[i]), i);
}

/* Replaces random entries amid garbage. Returns the median, over the cycles, of the most that was in use. */
static uint64_t serve(size_t entries, size_t requests) {
    static uint64_t peaks[MOST_SAMPLES];
    size_t count = 0;
    for (uint64_t i = 0, cycles = cycles_run(), peak = 0; i < requests || count < LEAST_SAMPLES; i++) {
        replace_entry(random_below(entries));
        make_garbage(self, 512);
        if (i % 128)
            continue;
        peak = greater(peak, stat_of("heap.used"));
        if (cycles_run() > cycles && count < MOST_SAMPLES) {
            peaks[count++] = peak;
            cycles = cycles_run();
            peak = 0;
        }
    }
    qsort(peaks, count, sizeof *peaks, ascending);
    return peaks[count / 2];
}

static void a_cache_stays_within_its_headroom(void) {
    const size_t live = SANITIZED ? 8 * MB : 48 * MB;
    for (size_t percent = 40; percent <= 100; percent += 60) {
        open_heap("max_heap=4G,headroom=%zu%%,verify=off", percent);
        size_t entries = make_cache(live);
        assert_in_range(serve(entries, 4 * entries), live, live + live / 100 * percent + 12 * MB);
        assert_in_range(stat_of("heap.live"), live / 10 * 9, live / 10 * 12); /* old garbage is not live */
        assert_int_equal(stat_of("cycles.degenerated") + stat_of("cycles.full"), 0);
        assert_cache(entries);
    }
}

static void a_small_program_keeps_a_small_heap(void) {
    open_heap("max_heap=4G,verify=off");
    size_t entries = make_cache(MB / 2);
    assert_true(serve(entries, 200000 / SHRINK) <= 8 * MB);
    assert_cache(entries);
}

static void scattered_old_garbage_comes_back_without_old_copies(void) {
    const size_t live = SANITIZED ? 8 * MB : 32 * MB;
    open_heap("max_heap=%zu,min_heap=%zu,policy=fixed,tenuring_age=0,verify=off", 2 * live, 2 * live);
    size_t entries = make_cache(live);
    uint64_t copied = stat_of("bytes.copied");
    serve(entries, 4 * entries);
    /* Each new entry is copied once, into a free run. */
    assert_true(stat_of("bytes.copied") - copied < 4 * live + live / 2);
    assert_true(rare_count(RARE_OLD_RUNS) > 0);
    assert_int_equal(stat_of("cycles.full"), 0);
    assert_cache(entries);
    assert_heap_is_sound();
}

static void a_spike_goes_back_under_traffic(void) {
    const size_t spike = SANITIZED ? 32 * MB : 96 * MB;
    open_heap("max_heap=1G,uncommit_delay_ms=50,verify=off");
    make_cache(spike);
    assert_true(stat_of("heap.committed") >= spike);
    set_root(TABLE, NULL);
    tn_detach(self); /* no stale word may hold the table */
    clear_dead_stack();
    self = tn_attach(heap);
    UNTIL (stat_of("heap.committed") <= 16 * MB)
        make_garbage(self, MB);
    assert_true(stat_of("heap.live") < MB);
}

enum { HEAD = 1, TAIL };

static APART void pass_through_queue(bool takes) {
    node *last = new_node(self, 0);
    tn_store(self, &root(TAIL)->next, last);
    set_root(TAIL, last);
    if (takes) /* and the node keeps its link */
        set_root(HEAD, tn_load(self, &root(HEAD)->next));
}

static void a_dead_old_node_does_not_keep_a_queue(void) {
    open_heap("max_heap=512M,verify=off");
    make_node(HEAD, 0);
    set_root(TAIL, root(HEAD));
    collect(TN_FULL);
    for (size_t i = 0; i < (SANITIZED ? 64 : 256) * MB / NODE_BYTES / (UNDER_TSAN ? 2 : 1); i++)
        pass_through_queue(i >= 100);
    assert_true(stat_of("bytes.marked") < stat_of("bytes.allocated") / 2);
    assert_true(stat_of("heap.live") < MB);
}

static APART size_t fill_with(size_t size) {
    node_ref *kept = new_refs(stat_of("heap.max") / size + 1);
    size_t count = 0;
    for (char *bytes; (bytes = tn_new_array(self, bytes_type, size)); count++) {
        bytes[0] = bytes[size - 1] = (char)count;
        tn_store(self, &kept[count], (void *)bytes);
    }
    for (size_t i = 0; i < count; i++) {
        const char *bytes = (char *)tn_load(self, &kept[i]);
        assert_true(bytes[0] == (char)i && bytes[size - 1] == (char)i);
    }
    return count * size;
}

static void objects_of_any_size_fill_the_heap(void) {
    const size_t heap_bytes = SANITIZED ? 64 * MB : 128 * MB, region = heap_bytes / 512;
    const size_t sizes[] = {region / 8,     region / 4, region / 3, region / 2,
                            region / 4 * 3, region,     2 * region};
    for (size_t i = 0; i < COUNT(sizes); i += SANITIZED ? 3 : 1) {
        open_heap("max_heap=%zu,verify=off", heap_bytes);
        assert_in_range(fill_with(sizes[i]), heap_bytes / 100 * 85, heap_bytes);
        assert_true(stat_of("heap.committed") <= heap_bytes);
        assert_heap_is_sound();
    }
}

static APART void keep_one_in_eight_then_go_large(size_t small, size_t large) {
    node_ref *kept = new_refs(2048);
    size_t count = 0;
    for (; count < stat_of("heap.max") / small / 8 * 7; count++)
        tn_store(self, &kept[count], memset(tn_new_array(self, bytes_type, small), 1, small));
    for (size_t i = 0; i < count; i++)
        if (i % 8)
            tn_store(self, &kept[i], NULL);
    for (void *bytes; (bytes = tn_new_array(self, bytes_type, large)); count++)
        tn_store(self, &kept[count], memset(bytes, 1, large));
}

static void max_heap_bounds_what_is_resident(void) {
    size_t before = resident_bytes();
    open_heap("max_heap=64M,verify=off");
    keep_one_in_eight_then_go_large(125000, 2 * MB - HEADER);
    assert_in_range(stat_of("heap.committed"), 56 * MB, 64 * MB);
    if (!SANITIZED) /* their shadow memory is resident too */
        assert_in_range(resident_bytes() - before, 52 * MB, 72 * MB);
}

static void a_wait_for_memory_counts_as_a_stall(void) {
    open_heap("max_heap=4M,verify=off");
    assert_int_equal(stat_of("stall.max_ns"), 0);
    fill_heap(0);
    assert_true(stat_of("stall.max_ns") >= stat_of("pause.max_ns"));
    assert_true(stat_of("pause.max_ns") > 0);
}

static void young_cycles_asked_for_back_to_back_let_old_marking_end(void) {
    if (SANITIZED)
        skip(); /* it takes hundreds of megabytes */
    open_heap("max_heap=1G,verify=off,policy=fixed,tenuring_age=0");
    for (int i = 0; i < 3; i++)
        spawn(keep_collecting, (void *)TN_YOUNG);
    for (size_t i = 0; stat_of("bytes.promoted") + stat_of("bytes.promoted_in_place") < 192 * MB; i++)
        make_list(i % ROOTS, 256 * KB / NODE_BYTES, DENSE);
    assert_true(stat_of("heap.used") < 64 * MB);
}

static void *outrun_the_collector(void *unused) {
    tn_thread *t = tn_attach(heap);
    node *list = NULL;
    for (size_t i = 0; i < 48 * MB / NODE_BYTES; i++) {
        node *fresh = new_node(t, 0);
        tn_store(t, &fresh->next, list);
        list = fresh;
    }
    tn_detach(t);
    return unused;
}

static void a_thread_with_the_smallest_stack_can_be_paced(void) {
    skip_unless_native();
    open_heap("max_heap=256M,verify=off");
    pthread_attr_t small;
    pthread_t thread;
    pthread_attr_init(&small);
    assert_int_equal(pthread_attr_setstacksize(&small, (size_t)sysconf(_SC_THREAD_STACK_MIN)), 0);
    tn_blocking_begin(self);
    for (int i = 0; i < 20 && (i < 2 || !stat_of("stall.total_ns")); i++) {
        assert_int_equal(pthread_create(&thread, &small, outrun_the_collector, NULL), 0);
        pthread_join(thread, NULL);
    }
    tn_blocking_end(self);
    pthread_attr_destroy(&small);
    assert_true(stat_of("stall.total_ns") > 0);
    assert_heap_is_sound();
}

static void a_heap_starts_small(void) {
    open_heap("max_heap=4G,verify=off");
    make_garbage(self, 512 * KB);
    assert_in_range(stat_of("heap.committed"), 512 * KB, MB);
}

static void a_soft_limit_that_is_too_low_refuses_nothing(void) {
    const size_t live = SANITIZED ? 8 * MB : 32 * MB;
    open_heap("max_heap=4G,soft_max_heap=2M,verify=off");
    size_t entries = make_cache(live);
    assert_in_range(serve(entries, 2 * entries), live, 2 * live + 8 * MB);
    assert_int_equal(stat_of("cycles.degenerated") + stat_of("cycles.full"), 0);
    assert_cache(entries);
}

static void a_compaction_that_made_no_room_is_not_repeated(void) {
    open_heap("max_heap=4M,verify=off");
    fill_heap(0);
    fill_heap(0);
    uint64_t compactions = stat_of("cycles.full");
    assert_true(compactions > 0);
    for (int i = 0; i < 4; i++)
        fill_heap(0);
    assert_int_equal(stat_of("cycles.full"), compactions);
    set_root(0, NULL);
    clear_dead_stack();
    assert_true(fill_heap(0) * NODE_BYTES > 3 * MB);
}

/* The limit is so low that any collection passes it, though the heap is only two thirds full. */
static void a_time_limit_refuses_an_allocation_and_lets_the_next_through(void) {
    open_heap("max_heap=12M,gc_time_limit=0.01%%,verify=off");
    size_t entries = make_cache(8 * MB);
    for (void *entry; (entry = tn_new_array(self, bytes_type, ENTRY_BYTES - HEADER));) {
        size_t index = *(size_t *)entry = random_below(entries);
        tn_store(self, &((node_ref *)root(TABLE))[index], entry);
    }
    assert_cache(entries);
    set_root(TABLE, NULL);
    assert_non_null(tn_new(self, node_type));
}

static APART void guard_some(size_t count, size_t bytes) {
    for (size_t i = 0; i < count; i++)
        assert_true(tn_guard(self, (tn_guardian *)root(TABLE), tn_new_array(self, bytes_type, bytes)));
}

static void what_is_saved_for_a_guardian_is_not_live(void) {
    for (size_t bytes = 4 * KB; bytes <= MB; bytes *= 256) {
        open_heap("min_heap=32M,verify=off");
        set_root(TABLE, (node *)tn_guardian_new(self));
        guard_some(8 * MB / bytes, bytes);
        clear_dead_stack();
        collect(TN_OLD);
        assert_true(stat_of("bytes.marked") >= 8 * MB);
        assert_true(stat_of("heap.live") < 3 * MB);
    }
}

static void an_idle_heap_saves_what_is_guarded(void) {
    open_heap("uncommit_delay_ms=1");
    set_root(TABLE, (node *)tn_guardian_new(self));
    guard_some(8, 64);
    clear_dead_stack();
    uint64_t markings = stat_of("cycles.old");
    AWAIT(stat_of("cycles.old") > markings + 1);
    assert_non_null(tn_guardian_take(self, (tn_guardian *)root(TABLE)));
}

RUN_TESTS(TEST(a_heap_starts_small), TEST(a_soft_limit_that_is_too_low_refuses_nothing),
          TEST(a_compaction_that_made_no_room_is_not_repeated),
          TEST(a_time_limit_refuses_an_allocation_and_lets_the_next_through),
          TEST(what_is_saved_for_a_guardian_is_not_live), TEST(an_idle_heap_saves_what_is_guarded),
          TEST(max_heap_bounds_what_is_resident), TEST(a_cache_stays_within_its_headroom),
          TEST(a_small_program_keeps_a_small_heap), TEST(scattered_old_garbage_comes_back_without_old_copies),
          TEST(a_spike_goes_back_under_traffic), TEST(a_dead_old_node_does_not_keep_a_queue),
          TEST(objects_of_any_size_fill_the_heap), TEST(a_wait_for_memory_counts_as_a_stall),
          TEST(young_cycles_asked_for_back_to_back_let_old_marking_end),
          TEST(a_thread_with_the_smallest_stack_can_be_paced))
