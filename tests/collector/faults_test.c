/* Each resource fails in turn, and each phase degenerates. */
#include "process.h"
#include "support.h"

#include <stdio.h>

enum { LENGTH = 1000 };

static void creation_survives_each_failure_in_turn(void) {
    write_scratch("advice.csv", "lifetime,site,type\nshort,a.c:1,node\n");
    char options[1024];
    int length = snprintf(options, sizeof options, "max_heap=8M,gc_threads=3,pretenure=on,log=%s,profile=%s",
                          scratch_path("log"), scratch_path("profile"));
    snprintf(options + length, sizeof options - length, ",advice=%s", scratch_path("advice.csv"));

    const fault resources[] = {FAULT_METADATA, FAULT_MAPPING, FAULT_THREAD};
    for (size_t i = 0; i < COUNT(resources); i++) {
        size_t refusals = 0;
        for (uint64_t nth = 1; nth == 1 || fault_count(resources[i]); nth++) {
            close_heap();
            fault_reset(nth);
            fault_set_nth(resources[i], nth);
            tn_error error = {0};
            heap = tn_heap_create(options, &error);
            if (heap)
                continue;
            refusals++;
            assert_int_equal(fault_count(resources[i]), 1);
            assert_int_equal(error.code, TN_ERROR_RESOURCE);
            assert_true(error.message[0]);
        }
        assert_non_null(heap);
        assert_true(refusals > 0);
    }
}

static void *leave_one_node(tn_thread *t, void *unused) {
    (void)unused;
    make_garbage(t, KB);
    return new_node(t, 3);
}

/* With one failure at most, whatever refuses must then succeed. */
#define AT_SECOND_TRY(call) assert_true((call) || (fault_count(FAULT_METADATA) && (call)))

static APART void make_pinned_node_with_callback(size_t index, atomic_int *deaths) {
    set_root(index, tn_scoped(self, leave_one_node, NULL));
    AT_SECOND_TRY(tn_pin(self, root(index)));
    AT_SECOND_TRY(tn_on_reclaim(self, root(index), count_call, deaths));
}

static void use_every_call(void) {
    static node_ref slots[4];
    static atomic_int deaths;
    deaths = 0;
    AT_SECOND_TRY(tn_type_define(heap, TN_LAYOUT(node, next), NULL));
    AT_SECOND_TRY(tn_root_add(self, slots, COUNT(slots)));
    make_list(0, LENGTH, SPARSE);
    make_pinned_node_with_callback(1, &deaths);
    make_weak(2, 0);

    hold_cycle(TN_OLD, AT_MARK);
    link_roots(1, 0);
    set_root(0, NULL);
    finish_cycle();
    follow_link(0, 1);
    unpin_root(1);
    set_root(1, NULL);
    tn_root_remove(self, slots);
    collect(TN_FULL);
    AWAIT(deaths == 1);
    assert_true(weak_leads_to(2, 0));
    assert_list(0, LENGTH);
}

static void a_running_heap_survives_each_metadata_failure_in_turn(void) {
    uint64_t nth = 0;
    do {
        open_heap("max_heap=16M,policy=fixed,tenuring_age=0,pretenure=on");
        fault_set_nth(FAULT_METADATA, ++nth);
        use_every_call();
    } while (fault_count(FAULT_METADATA));
    assert_true(nth > 5);
}

static APART void reverse_list(size_t index) {
    node *reversed = NULL;
    for (node *rest = root(index), *next; rest; rest = next) {
        next = tn_load(self, &rest->next);
        tn_store(self, &rest->next, reversed);
        reversed = rest;
    }
    set_root(index, reversed);
}

static void marking_survives_having_no_memory_for_overwritten_references(void) {
    enum { LONG = 20000 };
    for (int old_marking = 0; old_marking <= 1; old_marking++) {
        open_heap("policy=fixed");
        make_list(0, LONG, DENSE);
        if (old_marking) {
            collect(TN_FULL);
            hold_old_marking();
        } else {
            hold_cycle(TN_YOUNG, AT_MARK);
        }
        fault_set_rate(FAULT_METADATA, 1);
        reverse_list(0);
        fault_set_rate(FAULT_METADATA, 0);
        assert_true(rare_count(RARE_SATB_OVERFLOW) > 0);
        if (old_marking)
            fault_release(AT_OLD_MARK);
        else
            finish_cycle();
        collect(TN_OLD);
        reverse_list(0);
        assert_list(0, LONG);
    }
}

static void a_cycle_degenerates_from_each_checkpoint(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++)
        for (tn_collection kind = TN_YOUNG; kind <= TN_OLD; kind++) {
            open_heap("policy=fixed,tenuring_age=0");
            make_list(0, LENGTH, SPARSE);
            collect(TN_FULL);
            make_list(1, LENGTH, SPARSE);
            make_node(2, 0);
            make_weak(3, 2);
            set_root(2, NULL);
            hold_cycle(kind, where);
            reverse_list(1);
            link_roots(0, 1);
            set_root(1, NULL);
            fault_degenerate_at(where);
            finish_cycle();
            assert_int_equal(stat_of("cycles.degenerated"), 1);
            assert_int_equal(stat_of("cycles.full"), 1);
            assert_true(is_cleared(3));
            collect(TN_YOUNG);
            follow_link(1, 0);
            reverse_list(1);
            assert_list(0, LENGTH);
            assert_list(1, LENGTH);
        }
}

static void each_failed_copy_leaves_a_sound_heap(void) {
    for (uint64_t nth = 1; nth < LENGTH; nth *= 3) {
        open_heap("policy=fixed,tenuring_age=0,gc_threads=2");
        make_list(0, LENGTH, SPARSE);
        fault_set_nth(FAULT_COPY, nth);
        collect(TN_YOUNG);
        assert_int_equal(fault_count(FAULT_COPY), 1);
        assert_list(0, LENGTH);
        collect(TN_YOUNG);
        collect(TN_YOUNG);
        assert_int_equal(stat_of("bytes.promoted") + stat_of("bytes.promoted_in_place"), LENGTH * NODE_BYTES);
        assert_list(0, LENGTH);
    }
}

static void whole_heap_collections_take_over_from_old_marking(void) {
    for (tn_collection kind = TN_OLD; kind <= TN_FULL; kind++) {
        open_heap("policy=fixed");
        make_list(0, LENGTH, SPARSE);
        make_node(1, 0);
        make_weak(2, 1);
        collect(TN_FULL);
        hold_old_marking();
        reverse_list(0);
        set_root(1, NULL); /* after old marking's snapshot, but before the request */
        start_collection(kind);
        fault_release(AT_OLD_MARK);
        join_threads();
        assert_true(is_cleared(2));
        reverse_list(0);
        assert_list(0, LENGTH);
    }
}

static void a_local_taken_after_selection_keeps_its_region_in_place(void) {
    open_heap("policy=fixed,tenuring_age=0");
    make_list(0, LENGTH, SPARSE);
    hold_cycle(TN_YOUNG, AT_EVACUATE_START);
    node *volatile head = root(0);
    finish_cycle();
    assert_true(rare_count(RARE_PINNED_IN_SET) > 0);
    assert_ptr_equal(root(0), head);
    assert_list(0, LENGTH);
}

static void a_pin_taken_in_any_phase_holds(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        open_heap("policy=fixed,tenuring_age=0");
        make_list(0, LENGTH, SPARSE);
        hold_cycle(TN_YOUNG, where);
        pin_root(0);
        uintptr_t place = place_of(0);
        set_root(0, NULL);
        finish_cycle();
        collect(TN_OLD);
        collect(TN_FULL);
        assert_true(is_list(self, (node *)~place, LENGTH));
    }
}

static void a_running_heap_does_without_threads_that_it_cannot_start(void) {
    static atomic_int deaths;
    open_heap("gc_threads=4");
    fault_set_rate(FAULT_THREAD, 1);
    make_list(0, 30UL * LENGTH, 1);
    collect(TN_OLD);
    collect(TN_FULL);
    assert_true(fault_count(FAULT_THREAD) > 0);
    assert_list(0, 30UL * LENGTH);
    assert_false(tn_on_reclaim(self, root(0), count_call, &deaths));
    fault_set_rate(FAULT_THREAD, 0);
    assert_true(tn_on_reclaim(self, root(0), count_call, &deaths));
    close_heap();
    assert_int_equal(deaths, 1);
}

static void *fail_to_attach(void *unused) {
    require(!tn_attach(heap));
    return unused;
}

static void attachment_fails_without_address_space(void) {
    open_heap("gc_threads=1");
    fault_set_nth(FAULT_MAPPING, 1);
    run_unattached(fail_to_attach);
    collect(TN_YOUNG);
    assert_int_equal(cycles_run(), 1);
}

static void a_cycle_with_no_metadata_at_all_keeps_what_stacks_and_weak_references_hold(void) {
    open_heap("policy=fixed,tenuring_age=0");
    make_list(0, LENGTH, SPARSE);
    make_weak(1, 0);
    node *volatile head = root(0);
    set_root(0, NULL);
    fault_set_rate(FAULT_METADATA, 1);
    collect(TN_YOUNG);
    assert_int_equal(tn_histogram(self, NULL, 0), 0);
    assert_ptr_equal(tn_weak_get(self, (tn_weak *)root(1)), head);
    assert_true(is_list(self, head, LENGTH));
}

RUN_TESTS(TEST(creation_survives_each_failure_in_turn),
          TEST(a_running_heap_survives_each_metadata_failure_in_turn),
          TEST(marking_survives_having_no_memory_for_overwritten_references),
          TEST(a_cycle_degenerates_from_each_checkpoint), TEST(each_failed_copy_leaves_a_sound_heap),
          TEST(whole_heap_collections_take_over_from_old_marking),
          TEST(a_local_taken_after_selection_keeps_its_region_in_place), TEST(a_pin_taken_in_any_phase_holds),
          TEST(a_running_heap_does_without_threads_that_it_cannot_start),
          TEST(attachment_fails_without_address_space),
          TEST(a_cycle_with_no_metadata_at_all_keeps_what_stacks_and_weak_references_hold))
