/* Heaps of awkward size or shape. */
#include "support.h"

#include <stdlib.h>
#include <string.h>

static void assert_metadata_is_small_after_cycles(void) {
    collect(TN_OLD);
    assert_true(stat_of("heap.metadata") < stat_of("heap.max") / 20);
    collect(TN_FULL);
    assert_true(stat_of("heap.metadata") < stat_of("heap.max") / 20);
}

static void metadata_stays_under_a_twentieth_of_a_full_gigabyte(void) {
    if (SANITIZED)
        skip(); /* the same sum, at many times the memory */
    open_heap("max_heap=1G,verify=off");
    make_list(0, 64 * MB / NODE_BYTES, DENSE);
    for (size_t i = 1; i < ROOTS; i++)
        set_root(i, tn_new_array(self, bytes_type, 56 * MB));
    assert_true(stat_of("heap.used") > 900 * MB);
    assert_metadata_is_small_after_cycles();
}

/* A comb: whichever field marking follows first, half of the teeth wait on its stack meanwhile. */
static APART void make_comb(size_t teeth) {
    node *head = NULL;
    for (size_t i = 0; i < teeth; i++) {
        node *joint = new_node(self, (long)i);
        tn_store(self, i % 2 ? &joint->next : &joint->other, head);
        tn_store(self, i % 2 ? &joint->other : &joint->next, new_node(self, 0));
        head = joint;
    }
    set_root(0, head);
}

static APART void make_wide_array(size_t width, size_t stride) {
    node_ref *array = new_refs(width);
    set_root(0, array);
    for (size_t i = 0; i < width; i += stride)
        tn_store(self, &array[i], new_node(self, (long)i));
}

static void assert_live_bytes(uint64_t bytes) {
    tn_type_usage rows[2] = {0};
    clear_dead_stack();
    tn_histogram(self, rows, COUNT(rows));
    assert_int_equal(rows[0].bytes + rows[1].bytes, bytes);
}

static void pitfall_mark_stack_outgrows_the_heap(void) {
    const size_t nodes = 10000000 / SHRINK / SHRINK / 2 * 2;
    for (int shape = 0; shape < 3; shape++) {
        open_heap("max_heap=%zuM,verify=off", (size_t)(SANITIZED ? 32 : 512));
        size_t count = shape ? nodes / 8 * 2 : nodes;
        if (shape == 0)
            make_list(0, count, DENSE);
        else if (shape == 1)
            make_comb(count / 2);
        else
            make_wide_array(count, 1);
        hold_cycle(TN_OLD, AT_MARK_END);
        assert_true(stat_of("heap.metadata") < stat_of("heap.max") / 20 + MB);
        finish_cycle();
        assert_live_bytes(shape == 2 ? count * (NODE_BYTES + sizeof(node_ref)) + HEADER : count * NODE_BYTES);
    }
}

static APART void make_ascending_list(size_t links) {
    node *last = new_node(self, 0);
    set_root(0, last);
    for (size_t i = 1; i < links; i++) {
        node *next = new_node(self, (long)i);
        tn_store(self, &last->next, next);
        last = next;
    }
}

/* Each overflow costs a rescan of a whole region, so there must not be one for each link. */
static void a_rescan_follows_a_list_to_its_end(void) {
    enum { LINKS = 10000 }; /* more than a slice follows */
    open_heap("policy=fixed,verify=off");
    make_ascending_list(LINKS);
    fault_set_rate(FAULT_METADATA, 1);
    collect(TN_YOUNG);
    fault_set_rate(FAULT_METADATA, 0);
    assert_in_range(rare_count(RARE_MARK_OVERFLOW), 1, LINKS / 100);
    assert_live_bytes(LINKS * NODE_BYTES);
}

static void marking_finishes_when_its_stack_cannot_grow(void) {
    enum { TEETH = 10000 };
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        open_heap("policy=fixed,verify=off");
        make_comb(TEETH);
        fault_set_rate(FAULT_METADATA, 1);
        collect(kind);
        fault_set_rate(FAULT_METADATA, 0);
        assert_true(rare_count(RARE_MARK_OVERFLOW) > 0);
        assert_heap_is_sound();
        assert_live_bytes(2UL * TEETH * NODE_BYTES);
    }
}

static _Atomic uint64_t steps;

static void step_and_allocate(tn_thread *t, void *unused) {
    (void)unused;
    while (!stopping) {
        new_node(t, 0);
        tn_poll(t);
        steps++;
        nap();
    }
}

/* Counts instead of times: none of the array is marked in a pause, and the other thread runs in between. */
static void pitfall_giant_objects_stall_others(void) {
    const size_t width = 16 * MB / SHRINK;
    open_heap("max_heap=%zuM,verify=off", (size_t)2048 / SHRINK);
    make_wide_array(width, 4096);
    spawn(step_and_allocate, NULL);
    hold_cycle(TN_OLD, AT_MARK);
    uint64_t pauses = stat_of("pause.count");
    uint64_t steps_before = steps;
    AWAIT(steps > steps_before);
    advance_cycle(AT_MARK_END);
    assert_int_equal(stat_of("pause.count"), pauses);
    finish_cycle();

    spawn(step_and_allocate, NULL);
    for (int i = 0; i < 3; i++) {
        assert_non_null(tn_new_array(self, bytes_type, 512 * MB / SHRINK));
        clear_dead_stack();
        steps_before = steps;
        AWAIT(steps > steps_before);
    }
    assert_int_equal(stat_of("cycles.full"), 0);
}

static APART void make_weak_references(node_ref *slots, size_t count) {
    for (size_t i = 0; i < count; i++)
        tn_store(self, &slots[i], (void *)tn_weak_new(self, i % 2 ? root(0) : new_node(self, 0)));
}

/* A handshake that did this work would leave its trace: the threads run again with no slot read (the mark
 * count stands still), and again with no weak reference cleared or slot updated. */
static void pitfall_weak_tables_lengthen_pauses(void) {
    const size_t count = 1000000 / SHRINK;
    open_heap("max_heap=512M,min_heap=256M,verify=off,policy=fixed,tenuring_age=0");
    node_ref *slots = malloc(count * sizeof *slots);
    uintptr_t *before = malloc(count * sizeof *slots);
    require(slots && before && tn_root_add(self, slots, count));
    make_node(0, 0);
    make_weak_references(slots, count);
    assert_int_equal(cycles_run(), 0);
    memcpy(before, slots, count * sizeof *slots);

    hold_cycle(TN_YOUNG, AT_MARK);
    assert_int_equal(stat_of("bytes.marked"), 0);
    advance_cycle(AT_EVACUATE_START);
    advance_cycle(AT_EVACUATE);
    assert_true(memcmp(before, slots, count * sizeof *slots) == 0);
    finish_cycle();
    assert_int_equal(stat_of("pause.count"), 0);
    assert_true(memcmp(before, slots, count * sizeof *slots) != 0);

    for (size_t i = 0; i < count; i++)
        assert_ptr_equal(tn_weak_get(self, (tn_weak *)tn_load(self, &slots[i])), i % 2 ? root(0) : NULL);
    tn_root_remove(self, slots);
    free(slots);
    free(before);
}

RUN_TESTS(TEST(metadata_stays_under_a_twentieth_of_a_full_gigabyte),
          TEST(pitfall_mark_stack_outgrows_the_heap), TEST(marking_finishes_when_its_stack_cannot_grow),
          TEST(a_rescan_follows_a_list_to_its_end), TEST(pitfall_giant_objects_stall_others),
          TEST(pitfall_weak_tables_lengthen_pauses))
