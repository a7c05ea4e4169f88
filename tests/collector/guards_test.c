/* Checks that matter only in states which no ordinary workload reaches. Each test builds such a state. */
#include "support.h"

static atomic_bool waiter_ready, waiter_may_go;

static void wait_without_blocking(tn_thread *t, void *unused) {
    (void)t, (void)unused;
    waiter_ready = true;
    while (!waiter_may_go)
        nap();
}

static void collect_fully(tn_thread *t, void *unused) {
    (void)unused;
    tn_collect(t, TN_FULL);
}

/* One thread cannot come to the stop until the other is past its safepoint, as if it wanted a plain mutex. */
static void a_stop_lets_the_others_go_while_one_is_late(void) {
    open_heap("verify=off");
    spawn(wait_without_blocking, NULL);
    AWAIT(waiter_ready);
    spawn(collect_fully, NULL);
    UNTIL (stat_of("pause.abandoned"))
        tn_poll(self);
    tn_poll(self);
    waiter_may_go = true;
    join_threads();
    assert_int_equal(stat_of("cycles.full"), 1);
}

enum { SPACER, LIST, BALLAST };

static APART void pin_a_node_in_each_region_from(size_t offset) {
    uintptr_t lowest = UINTPTR_MAX, pinned_region = 0;
    for (node *n = root(LIST); n; n = tn_load(self, &n->next))
        lowest = (uintptr_t)n < lowest ? (uintptr_t)n : lowest;
    size_t region = region_bytes();
    for (node *n = root(LIST); n; n = tn_load(self, &n->next))
        if ((uintptr_t)n - lowest >= offset && (uintptr_t)n / region != pinned_region) {
            require(tn_pin(self, n));
            pinned_region = (uintptr_t)n / region;
        }
}

/* The reserved range is larger than the heap, so a heap that is nearly full can have many unused regions:
 *
 *     | unused | list | list, with pins | ballast |
 *
 * Sliding the list down takes unused regions, but frees none of those that have pins. */
static void compaction_takes_no_region_beyond_max_heap(void) {
    enum { PART = 512 * KB, NODES = 2 * PART / NODE_BYTES };
    open_heap("max_heap=4M");
    make_bytes(SPACER, PART);
    make_list(LIST, NODES, DENSE);
    collect(TN_FULL);
    pin_a_node_in_each_region_from(PART);
    set_root(SPACER, NULL);
    collect(TN_OLD);
    make_bytes(BALLAST, stat_of("heap.max") - stat_of("heap.used") - PART / 4);
    collect(TN_FULL);
    assert_in_range(stat_of("heap.used"), 0, stat_of("heap.max"));
    assert_list(LIST, NODES);
}

RUN_TESTS(TEST(a_stop_lets_the_others_go_while_one_is_late), TEST(compaction_takes_no_region_beyond_max_heap))
