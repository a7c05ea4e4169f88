/* Slots, roots, pins, and pointers on the stack. */
#include "support.h"

#include <stdlib.h>
#include <string.h>

enum { LENGTH = 2000 };

/* Cycles that move whatever they may. */
static void collect_every_way(void) {
    collect(TN_YOUNG);
    collect(TN_YOUNG);
    collect(TN_OLD);
    collect(TN_FULL);
}

static void cas_replaces_only_the_expected_value(void) {
    open_heap("gc_threads=1");
    node *first = new_node(self, 1);
    node *second = new_node(self, 2);
    assert_false(tn_cas(self, &roots[0], first, second));
    assert_null(root(0));
    assert_true(tn_cas(self, &roots[0], NULL, first));
    assert_false(tn_cas(self, &roots[0], NULL, second));
    assert_true(tn_cas(self, &roots[0], first, second));
    assert_ptr_equal(root(0), second);
    assert_true(tn_cas(self, &roots[0], second, NULL));
    assert_null(root(0));
}

static void push_with_cas(tn_thread *t, void *unused) {
    (void)unused;
    for (int i = 0; i < LENGTH; i++) {
        node *fresh = new_node(t, 0);
        node *head = NULL;
        do {
            head = tn_load(t, &roots[0]);
            fresh->value = head ? head->value + 1 : 0;
            tn_store(t, &fresh->next, head);
        } while (!tn_cas(t, &roots[0], head, fresh));
        make_garbage(t, KB);
    }
}

static void racing_cas_loses_no_update(void) {
    open_heap("continuous=on,verify=off");
    for (int i = 0; i < 4; i++)
        spawn(push_with_cas, NULL);
    join_threads();
    assert_list(0, 4UL * LENGTH);
}

static int evaluations;
#define ONCE(expression) (evaluations++, (expression))

static tn_thread *counted_self(void) {
    return ONCE(self);
}

static node_ref *counted_slot(void) {
    return ONCE(&roots[0]);
}

static node *counted_null(void) {
    return ONCE(NULL);
}

static size_t counted_length(void) {
    return ONCE(3);
}

static void macros_evaluate_each_argument_once(void) {
    open_heap("gc_threads=1");
    tn_store(counted_self(), counted_slot(), counted_null());
    assert_int_equal(evaluations, 3);
    assert_null(tn_load(counted_self(), counted_slot()));
    assert_int_equal(evaluations, 5);
    assert_true(tn_cas(counted_self(), counted_slot(), counted_null(), counted_null()));
    assert_int_equal(evaluations, 9);
    assert_int_equal(tn_length(tn_new_array(counted_self(), refs_type, counted_length())), 3);
    assert_int_equal(evaluations, 11);
    assert_non_null(tn_new(counted_self(), node_type));
    tn_poll(counted_self());
    assert_int_equal(evaluations, 13);
}

static APART void build_with_functions(void) {
    node_ref *array = (tn_new_array)(self, refs_type, LENGTH);
    (tn_store)(self, &roots[0], array);
    for (long i = 0; i < LENGTH; i++) {
        node *item = (tn_new)(self, node_type);
        item->value = i;
        assert_true((tn_cas)(self, &array[i], NULL, item));
        make_garbage(self, 4 * KB);
        (tn_poll)(self);
    }
}

static void exported_functions_do_what_the_macros_do(void) {
    open_heap("continuous=on");
    build_with_functions();
    collect_every_way();
    node_ref *array = (tn_load)(self, &roots[0]);
    assert_int_equal((tn_length)(array), LENGTH);
    for (long i = 0; i < LENGTH; i++)
        assert_int_equal(((node *)(tn_load)(self, &array[i]))->value, i);
}

static APART void store_tagged_address(void) {
    node *tagged = (node *)((char *)root(1) + 1);
    tn_store(self, &root(0)->other, tagged);
    assert_true(tn_cas(self, &roots[3], NULL, tagged));
    tn_copy_refs(self, &roots[4], &roots[3], 1);
}

static void immediates_are_left_alone(void) {
    open_heap("policy=fixed,tenuring_age=1");
    make_list(0, LENGTH, SPARSE);
    make_node(1, 0);
    make_weak(2, 1);
    uintptr_t tagged_place = place_of(1) - 1;
    store_tagged_address();
    set_root(1, (void *)UINTPTR_MAX);
    collect_every_way();
    assert_true(is_cleared(2));
    assert_int_equal(place_of(1), 0);
    assert_int_equal(place_of(3), tagged_place);
    assert_int_equal(place_of(4), tagged_place);
    assert_int_equal(~(uintptr_t)tn_load(self, &root(0)->other), tagged_place);
}

static void copying_slots_acts_like_memmove(void) {
    enum { SLOTS = 6 };
    open_heap("gc_threads=1");
    node_ref *array = new_refs(SLOTS);
    for (size_t count = 0; count <= SLOTS; count++)
        for (size_t to = 0; to + count <= SLOTS; to++)
            for (size_t from = 0; from + count <= SLOTS; from++) {
                long model[SLOTS];
                for (long i = 0; i < SLOTS; i++)
                    tn_store(self, &array[i], new_node(self, model[i] = i));
                tn_copy_refs(self, array + to, array + from, count);
                memmove(model + to, model + from, count * sizeof *model);
                for (size_t i = 0; i < SLOTS; i++)
                    assert_int_equal(tn_load(self, &array[i])->value, model[i]);
            }
}

static void add_root_and_leave(tn_thread *t, void *slot) {
    require(tn_root_add(t, slot, 1));
    tn_store(t, (node_ref *)slot, new_node(t, 7));
}

static void roots_belong_to_the_heap_until_removed(void) {
    static node_ref slot;
    open_heap("gc_threads=1");
    spawn(add_root_and_leave, &slot);
    join_threads();
    collect_every_way();
    tn_copy_refs(self, &roots[0], &slot, 1);
    assert_int_equal(value_of(0), 7);
    make_weak(1, 0);
    set_root(0, NULL);
    collect(TN_OLD);
    assert_false(is_cleared(1));
    tn_root_remove(self, &slot);
    collect(TN_OLD);
    assert_true(is_cleared(1));
}

static void pitfall_barrier_follows_garbage_in_c_memory(void) {
    enum { SLOTS = 100 };
    const checkpoint phases[] = {AT_MARK, AT_EVACUATE, AT_UPDATE};
    for (size_t phase = 0; phase < COUNT(phases); phase++) {
        open_heap("policy=fixed,tenuring_age=0");
        make_list(0, LENGTH, SPARSE);
        hold_cycle(TN_YOUNG, phases[phase]);
        node_ref *slots = malloc(SLOTS * sizeof *slots);
        require(slots);
        memset(slots, 0xa8, SLOTS * sizeof *slots);
        assert_true(tn_root_add(self, slots, SLOTS));
        for (size_t i = 0; i < SLOTS; i++)
            assert_null(tn_load(self, &slots[i]));
        tn_copy_refs(self, &slots[SLOTS - 1], &roots[0], 1);
        set_root(0, NULL);
        finish_cycle();
        collect(TN_OLD);
        tn_copy_refs(self, &roots[0], &slots[SLOTS - 1], 1);
        tn_root_remove(self, slots);
        memset(slots, 0xa8, SLOTS * sizeof *slots);
        free(slots);
        collect(TN_OLD);
        assert_list(0, LENGTH);
    }
}

static void unpin_place(tn_thread *t, void *place) {
    tn_unpin(t, (void *)~*(uintptr_t *)place);
}

static APART void recover_from_weak(size_t index, size_t weak_index) {
    set_root(index, tn_weak_get(self, (tn_weak *)root(weak_index)));
}

static void pins_nest_and_any_thread_undoes_them(void) {
    open_heap("policy=fixed,tenuring_age=1");
    make_list(0, LENGTH, SPARSE);
    make_weak(1, 0);
    uintptr_t place = place_of(0);
    pin_root(0);
    pin_root(0);
    for (int pins = 2; pins > 0; pins--) {
        set_root(0, NULL);
        collect_every_way();
        recover_from_weak(0, 1);
        assert_int_equal(place_of(0), place);
        assert_list(0, LENGTH);
        spawn(unpin_place, &place);
        join_threads();
    }
    set_root(0, NULL);
    collect(TN_OLD);
    assert_true(is_cleared(1));
}

static APART char *make_bytes_and_point_at(size_t length, size_t offset) {
    make_garbage(self, 8 * KB);
    char *bytes = tn_new_array(self, bytes_type, length);
    memset(bytes, 0x33, length);
    set_root(0, bytes);
    make_weak(1, 0);
    set_root(0, NULL);
    return bytes + offset;
}

static APART void assert_weak_points_before(const char *pointer, size_t offset) {
    const char *bytes = tn_weak_get(self, (tn_weak *)root(1));
    assert_ptr_equal(bytes, pointer - offset);
    for (size_t i = 0; i < tn_length(bytes); i++)
        assert_int_equal(bytes[i], 0x33);
}

/* Only returning drops the pointer: clearing the local may leave a copy in a saved register. */
static APART void hold_by_a_local_while_collecting(size_t length, size_t offset) {
    char *volatile pointer = make_bytes_and_point_at(length, offset);
    collect_every_way();
    assert_weak_points_before(pointer, offset);
}

static void a_local_to_into_or_past_an_object_holds_it_in_place(void) {
    const size_t lengths[] = {0, 13, 64, 5000, 128 * KB - HEADER, 300 * KB};
    for (size_t i = 0; i < COUNT(lengths); i++)
        for (size_t halves = 0; halves <= 2; halves++) {
            open_heap("policy=fixed,tenuring_age=1");
            hold_by_a_local_while_collecting(lengths[i], lengths[i] * halves / 2);
            collect(TN_OLD);
            assert_true(is_cleared(1));
        }
}

/* ASan moves a local whose address is taken to a fake stack; CMakeLists.txt runs this test that way too. */
static APART void make_nodes(node **locals, size_t count) {
    for (size_t i = 0; i < count; i++)
        locals[i] = new_node(self, (long)i);
}

static void pitfall_sanitizer_hides_roots(void) {
    open_heap("policy=fixed,tenuring_age=1");
    node *locals[40];
    make_nodes(locals, COUNT(locals));
    collect_every_way();
    make_garbage(self, MB);
    for (size_t i = 0; i < COUNT(locals); i++)
        assert_int_equal(locals[i]->value, i);
}

static APART size_t count_while_collecting(const char *array) {
    size_t count = 0;
    for (; count < tn_length(array) && count < MB; count += 50000)
        collect(TN_YOUNG);
    return count;
}

/* The compiler must not get by with the header's address, which a scan takes for the object before. */
static void a_local_used_only_for_its_length_still_holds_the_object(void) {
    open_heap("policy=fixed");
    assert_int_equal(count_while_collecting(tn_new_array(self, bytes_type, 200000)), 200000);
}

static void add_and_remove_roots(tn_thread *t, void *unused) {
    (void)unused;
    for (long i = 0; i < 20000 / SHRINK; i++) {
        node_ref *slot = malloc(sizeof *slot);
        require(slot && tn_root_add(t, slot, 1));
        tn_store(t, slot, new_node(t, i));
        tn_poll(t);
        require(tn_load(t, slot)->value == i);
        tn_root_remove(t, slot);
        free(slot);
    }
}

static void roots_come_and_go_during_cycles_and_leave_no_metadata(void) {
    open_heap("max_heap=8M,min_heap=8M,continuous=on,verify=off");
    collect(TN_OLD);
    uint64_t before = stat_of("heap.metadata");
    spawn(add_and_remove_roots, NULL);
    spawn(add_and_remove_roots, NULL);
    join_threads();
    AWAIT(stat_of("heap.metadata") < before + 96 * KB); /* they are freed in batches, after a grace period */
}

RUN_TESTS(TEST(cas_replaces_only_the_expected_value), TEST(racing_cas_loses_no_update),
          TEST(macros_evaluate_each_argument_once), TEST(exported_functions_do_what_the_macros_do),
          TEST(immediates_are_left_alone), TEST(copying_slots_acts_like_memmove),
          TEST(roots_belong_to_the_heap_until_removed), TEST(pitfall_barrier_follows_garbage_in_c_memory),
          TEST(pins_nest_and_any_thread_undoes_them),
          TEST(a_local_to_into_or_past_an_object_holds_it_in_place), TEST(pitfall_sanitizer_hides_roots),
          TEST(a_local_used_only_for_its_length_still_holds_the_object),
          TEST(roots_come_and_go_during_cycles_and_leave_no_metadata))
