/* Orders of events that the collector meets rarely, each forced. */
#include "support.h"

enum { WIDER_THAN_A_MARK_STACK = 1000 };

/* The inner array overflows from the outer, so only a rescan scans it. Its elements lie side by side, in a
 * later region, and only the first leads anywhere. */
static APART void make_wide_array(size_t index) {
    node *leaf = new_node(self, 1);
    node_ref *array = new_refs(WIDER_THAN_A_MARK_STACK);
    node_ref *outer = new_refs(WIDER_THAN_A_MARK_STACK);
    set_root(index, outer);
    tn_store(self, &outer[0], (node *)array);
    for (size_t i = 1; i < WIDER_THAN_A_MARK_STACK; i++)
        tn_store(self, &outer[i], new_node(self, 0));
    make_garbage(self, 2 * region_bytes());
    for (size_t i = 0; i < WIDER_THAN_A_MARK_STACK; i++)
        tn_store(self, &array[i], new_node(self, (long)i));
    node *first = tn_load(self, &array[0]);
    tn_store(self, &first->next, leaf);
}

static APART long value_of_leaf(size_t index) {
    node_ref *array = (node_ref *)tn_load(self, (node_ref *)root(index));
    node *first = tn_load(self, &array[0]);
    node *leaf = tn_load(self, &first->next);
    return leaf->value;
}

static void a_rescan_finds_what_it_has_itself_overflowed(void) {
    open_heap("max_heap=64M");
    make_wide_array(0);
    fault_set_rate(FAULT_METADATA, 1);
    collect(TN_YOUNG);
    fault_set_rate(FAULT_METADATA, 0);
    assert_true(rare_count(RARE_MARK_OVERFLOW) > 0);
    assert_int_equal(value_of_leaf(0), 1);
    assert_heap_is_sound();
}

static void a_survivor_among_unused_runs_dies(void) {
    open_heap("max_heap=64M,uncommit_delay_ms=600000");
    make_node(0, 1);
    make_weak(1, 0);
    make_garbage(self, 2 * region_bytes());
    pin_root(0);
    collect(TN_YOUNG);
    unpin_root(0);
    set_root(0, NULL);
    clear_dead_stack();
    for (uint64_t until = cycles_run() + 10; cycles_run() < until;)
        make_bytes(2, region_bytes());
    assert_true(is_cleared(1));
}

/* Large objects bring the cycles on, so that nothing is allocated around the survivor. */
static void a_survivor_among_unused_runs_keeps_what_it_refers_to(void) {
    open_heap("max_heap=64M,uncommit_delay_ms=600000");
    make_node(0, 1);
    make_garbage(self, 2 * region_bytes());
    pin_root(0);
    collect(TN_YOUNG);
    make_bytes(1, region_bytes());
    link_roots(0, 1);
    set_root(1, NULL);
    clear_dead_stack();
    for (uint64_t until = cycles_run() + 2; cycles_run() < until;)
        make_bytes(2, 2 * region_bytes());
    assert_heap_is_sound();
    assert_int_equal(tn_length(tn_load(self, &root(0)->other)), region_bytes());
}

RUN_TESTS(TEST(a_rescan_finds_what_it_has_itself_overflowed), TEST(a_survivor_among_unused_runs_dies),
          TEST(a_survivor_among_unused_runs_keeps_what_it_refers_to))
