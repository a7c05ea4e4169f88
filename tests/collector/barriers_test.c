/* Each barrier, in the one interleaving that needs it. */
#include "support.h"

enum { HOLDER, TARGET, WEAK, HIDEOUT, LIST, SPARE };
enum { LENGTH = 3000, TARGET_VALUE = 42 };

static void make_target_and_weak(void) {
    make_node(TARGET, TARGET_VALUE);
    make_weak(WEAK, TARGET);
    make_garbage(self, region_bytes());
}

/* HOLDER->other becomes the only reference to the target. */
static void make_held_target(void) {
    make_node(HOLDER, 0);
    make_target_and_weak();
    link_roots(HOLDER, TARGET);
    set_root(TARGET, NULL);
}

static void assert_target_is_in(size_t holder_index) {
    assert_false(is_cleared(WEAK));
    follow_link(SPARE, holder_index);
    assert_int_equal(value_of(SPARE), TARGET_VALUE);
    set_root(SPARE, NULL);
    assert_heap_is_sound();
}

/* An object made during marking is never traced, so only the overwritten value can tell of the target. */
static APART void hide_target(slot_write how, bool from_root) {
    node_ref *slot = from_root ? &roots[TARGET] : &root(HOLDER)->other;
    node *hideout = new_node(self, 0);
    tn_store(self, &hideout->other, tn_load(self, slot));
    set_root(HIDEOUT, hideout);
    write_slot(self, how, slot, NULL);
}

static void satb_barrier_keeps_a_reference_moved_during_marking(void) {
    for (slot_write how = 0; how < SLOT_WRITES; how++)
        for (int from_root = 0; from_root <= 1; from_root++)
            for (tn_collection kind = TN_YOUNG; kind <= TN_OLD; kind++) {
                open_heap("policy=fixed");
                if (from_root)
                    make_target_and_weak();
                else
                    make_held_target();
                hold_cycle(kind, AT_MARK);
                hide_target(how, from_root);
                finish_cycle();
                assert_target_is_in(HIDEOUT);
            }
}

static APART void hide_target_held_from_outside(node_ref *own_root, uintptr_t pinned_place) {
    node *target = own_root ? tn_load(self, own_root) : (node *)~pinned_place;
    make_node(HIDEOUT, 0);
    tn_store(self, &root(HIDEOUT)->other, target);
    if (own_root)
        tn_root_remove(self, own_root);
    else
        tn_unpin(self, target);
}

static void satb_barrier_covers_removed_roots_and_pins(void) {
    static node_ref own_root;
    for (int pinned = 0; pinned <= 1; pinned++) {
        open_heap("policy=fixed");
        make_target_and_weak();
        uintptr_t place = place_of(TARGET);
        if (pinned) {
            pin_root(TARGET);
        } else {
            assert_true(tn_root_add(self, &own_root, 1));
            tn_copy_refs(self, &own_root, &roots[TARGET], 1);
        }
        set_root(TARGET, NULL);
        hold_cycle(TN_YOUNG, AT_MARK);
        hide_target_held_from_outside(pinned ? NULL : &own_root, place);
        finish_cycle();
        assert_target_is_in(HIDEOUT);
    }
}

static void pitfall_young_cycle_drops_old_markings_satb_entries(void) {
    for (slot_write how = 0; how < SLOT_WRITES; how++) {
        open_heap("policy=fixed");
        make_held_target();
        collect(TN_FULL);
        hold_old_marking();
        hide_target(how, /*from_root=*/false);
        collect(TN_YOUNG);
        fault_degenerate_at(AT_MARK);
        collect(TN_YOUNG);
        finish_old_marking();
        collect(TN_YOUNG);
        assert_target_is_in(HIDEOUT);
    }
}

static APART void overwrite_field(slot_write how) {
    write_slot(self, how, &root(HOLDER)->other, new_node(self, 1));
    make_garbage(self, region_bytes());
}

static void pitfall_satb_entries_point_into_freed_regions(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        open_heap("policy=fixed,tenuring_age=1");
        make_node(HOLDER, 0);
        collect(TN_FULL);
        hold_old_marking();
        for (int round = 0; round < 4; round++) {
            /* Every value overwritten here is young, and the next cycle frees or empties its region. */
            for (slot_write how = 0; how < SLOT_WRITES; how++)
                overwrite_field(how);
            if (round % 2)
                fault_degenerate_at(where);
            collect(TN_YOUNG);
        }
        finish_old_marking();
        follow_link(TARGET, HOLDER);
        assert_int_equal(value_of(TARGET), 1);
        assert_heap_is_sound();
    }
}

static APART void give_target_to_holder(slot_write how) {
    write_slot(self, how, &root(HOLDER)->other, root(TARGET));
    set_root(TARGET, NULL);
}

static void card_barrier_keeps_and_updates_an_old_to_young_reference(void) {
    for (slot_write how = 0; how < SLOT_WRITES; how++) {
        open_heap("policy=fixed,tenuring_age=3");
        make_node(HOLDER, 0);
        collect(TN_FULL);
        collect(TN_YOUNG);
        make_target_and_weak();
        give_target_to_holder(how);
        for (int cycle = 0; cycle < 5; cycle++) {
            collect(TN_YOUNG);
            assert_target_is_in(HOLDER);
        }
        assert_true(stat_of("bytes.promoted") > 0);
    }
}

static void pitfall_cards_lost_around_a_table_swap(void) {
    for (checkpoint stored_at = AT_MARK_START; stored_at <= AT_RELEASE; stored_at++)
        for (unsigned degenerate = 0; degenerate <= 1; degenerate++) {
            open_heap("policy=fixed,tenuring_age=1");
            make_node(HOLDER, 0);
            make_list(SPARE, 2 * region_bytes() / NODE_BYTES, DENSE);
            collect(TN_FULL);
            make_list(LIST, LENGTH / 4, SPARSE);
            collect(TN_YOUNG);

            /* The cycle frees old regions, one with a dirty card, while another card is dirtied. */
            link_roots(SPARE, LIST);
            set_root(SPARE, NULL);
            hold_cycle(stored_at % 2 == degenerate ? TN_OLD : TN_YOUNG, stored_at);
            make_target_and_weak();
            give_target_to_holder(BY_STORE);
            if (degenerate)
                fault_degenerate_at(stored_at);
            finish_cycle();
            collect(TN_YOUNG);
            assert_target_is_in(HOLDER);
            assert_list(LIST, LENGTH / 4);
        }
}

static APART void spread_young_references(size_t length) {
    node_ref *array = (node_ref *)root(HOLDER);
    for (size_t i = 0; i < 100; i++)
        tn_store(self, &array[i], new_node(self, (long)i));
    for (size_t start = 0; start + 137 <= length; start += 37)
        tn_copy_refs(self, array + start + 37, array + start, 100);
    tn_copy_refs(self, array + 1, array + 4, length - 4);
}

static APART long checksum_of_array(void) {
    node_ref *array = (node_ref *)root(HOLDER);
    long sum = 0;
    for (size_t i = 0; i < tn_length(array); i++) {
        const node *item = tn_load(self, &array[i]);
        sum += item ? (item->value ^ (long)i) + 1 : 0;
    }
    return sum;
}

static void pitfall_bulk_copy_misses_cards(void) {
    const size_t lengths[] = {1000, 50000};
    for (size_t i = 0; i < COUNT(lengths); i++) {
        open_heap("policy=fixed,tenuring_age=1");
        set_root(HOLDER, new_refs(lengths[i]));
        collect(TN_FULL);
        collect(TN_YOUNG);
        spread_young_references(lengths[i]);
        long checksum = checksum_of_array();
        make_garbage(self, region_bytes());
        for (int cycle = 0; cycle < 3; cycle++) {
            collect(TN_YOUNG);
            assert_int_equal(checksum_of_array(), checksum);
        }
        assert_true(stat_of("bytes.promoted") >= 90 * NODE_BYTES);
    }
}

/* Lays out HOLDER, then a dead neighbour whose field points into a region that a young cycle will free. */
static APART void make_neighbours(void) {
    make_node(HOLDER, 0);
    make_node(SPARE, 0);
    pin_root(HOLDER);
}

static void pitfall_card_scan_reads_a_dead_neighbour(void) {
    open_heap("policy=fixed,tenuring_age=1");
    make_neighbours();
    collect(TN_FULL);
    make_list(LIST, LENGTH, SPARSE);
    link_roots(SPARE, LIST);
    set_root(SPARE, NULL);
    set_root(LIST, NULL);
    collect(TN_OLD); /* the neighbour stays where it is, and what it points at is freed */

    hold_old_marking();
    for (int cycle = 0; cycle < 3; cycle++) {
        make_bytes(LIST, 8 * region_bytes());
        make_target_and_weak();
        give_target_to_holder(BY_STORE);
        collect(TN_YOUNG);
        assert_target_is_in(HOLDER);
    }
    finish_old_marking();
    assert_heap_is_sound();
}

/* Holds a cycle that evacuates the target, and returns the place that it leaves. */
static uintptr_t hold_evacuation_of_target(checkpoint where) {
    open_heap("policy=fixed,tenuring_age=0");
    make_held_target();
    follow_link(TARGET, HOLDER);
    uintptr_t place = place_of(TARGET);
    hold_cycle(TN_YOUNG, where);
    return place;
}

static APART void increment_target(void) {
    tn_load(self, &root(HOLDER)->other)->value++;
}

static void load_barrier_yields_only_to_space(void) {
    for (checkpoint where = AT_EVACUATE; where <= AT_UPDATE; where++) {
        uintptr_t from_space = hold_evacuation_of_target(where);
        increment_target();
        assert_int_not_equal(place_of(TARGET), from_space);
        assert_int_equal(rare_count(RARE_MUTATOR_COPY) > 0, where == AT_EVACUATE);
        finish_cycle();
        assert_int_equal(value_of(TARGET), TARGET_VALUE + 1);
    }
}

static void load_barrier_covers_cas_and_weak_references(void) {
    for (checkpoint where = AT_EVACUATE; where <= AT_UPDATE; where++) {
        uintptr_t from_space = hold_evacuation_of_target(where);
        node *target = tn_weak_get(self, (tn_weak *)root(WEAK));
        assert_int_not_equal(~(uintptr_t)target, from_space);
        assert_true(tn_cas(self, &roots[TARGET], target, NULL)); /* the slot still holds from-space */
        finish_cycle();
        assert_null(root(TARGET));
        target = NULL;
    }
}

static APART void copy_target_into_new_object(void) {
    node *hideout = new_node(self, 0);
    tn_copy_refs(self, &hideout->other, &roots[TARGET], 1);
    tn_store(self, &hideout->next, tn_load(self, &root(HOLDER)->other));
    set_root(HIDEOUT, hideout);
}

static void load_barrier_covers_copied_slots(void) {
    for (checkpoint where = AT_EVACUATE; where <= AT_UPDATE; where++) {
        hold_evacuation_of_target(where);
        copy_target_into_new_object();
        finish_cycle();
        assert_target_is_in(HIDEOUT);
    }
}

static void pitfall_from_space_pointer_stored_after_a_failed_copy(void) {
    for (unsigned later_failures = 0; later_failures <= 1; later_failures++) {
        uintptr_t place = hold_evacuation_of_target(AT_EVACUATE);
        fault_set_rate(FAULT_COPY, 1);
        copy_target_into_new_object();
        assert_true(rare_count(RARE_SELF_FORWARD) > 0);
        fault_set_rate(FAULT_COPY, later_failures);
        finish_cycle();
        assert_int_equal(place_of(TARGET), place);
        assert_target_is_in(HIDEOUT);
        fault_set_rate(FAULT_COPY, 0);
        collect(TN_YOUNG);
        collect(TN_OLD);
        assert_target_is_in(HIDEOUT);
    }
}

static void walk_list(tn_thread *t, void *walks) {
    while (!stopping) {
        require(is_list(t, tn_load(t, &roots[LIST]), LENGTH));
        count_call(walks);
    }
}

static void pitfall_deadlock_between_a_failed_copy_and_a_pause(void) {
    for (unsigned one_in = 1; one_in <= 1000; one_in *= 10) {
        static atomic_int walks;
        walks = 0;
        open_heap("policy=fixed,tenuring_age=0");
        make_list(LIST, LENGTH, SPARSE);
        hold_cycle(TN_YOUNG, AT_EVACUATE);
        fault_set_rate(FAULT_COPY, one_in);
        fault_set_rate(FAULT_YIELD, 20);
        fault_set_nth(FAULT_COPY, 1);
        spawn(walk_list, &walks);
        spawn(walk_list, &walks);
        AWAIT(fault_count(FAULT_COPY) > 0);
        fault_degenerate_at(AT_EVACUATE);
        fault_release(AT_EVACUATE);
        collect(TN_FULL);
        int before = walks;
        AWAIT(walks > before + 2);
        assert_true(rare_count(RARE_SELF_FORWARD) > 0);
        assert_int_equal(stat_of("cycles.degenerated"), 1);
    }
}

RUN_TESTS(TEST_TWICE(satb_barrier_keeps_a_reference_moved_during_marking),
          TEST_TWICE(satb_barrier_covers_removed_roots_and_pins),
          TEST_TWICE(pitfall_young_cycle_drops_old_markings_satb_entries),
          TEST_TWICE(pitfall_satb_entries_point_into_freed_regions),
          TEST_TWICE(card_barrier_keeps_and_updates_an_old_to_young_reference),
          TEST_TWICE(pitfall_cards_lost_around_a_table_swap), TEST_TWICE(pitfall_bulk_copy_misses_cards),
          TEST_TWICE(pitfall_card_scan_reads_a_dead_neighbour), TEST_TWICE(load_barrier_yields_only_to_space),
          TEST_TWICE(load_barrier_covers_cas_and_weak_references),
          TEST_TWICE(load_barrier_covers_copied_slots),
          TEST_TWICE(pitfall_from_space_pointer_stored_after_a_failed_copy),
          TEST_TWICE(pitfall_deadlock_between_a_failed_copy_and_a_pause))
