/* Objects that stay where they are, those that must be aligned, and the space around them. */
#include "support.h"

#include <string.h>

enum { HELD = 0, NEIGHBOUR, KEPT };

static const tn_type *define_node_as(unsigned traits) {
    const tn_type *type = tn_type_define_as(heap, TN_LAYOUT(node, next, other), traits, NULL);
    assert_non_null(type);
    return type;
}

static APART void make_neighbours(void) {
    make_node(HELD, 1);
    make_node(NEIGHBOUR, 2);
    link_roots(HELD, NEIGHBOUR);
    link_roots(NEIGHBOUR, HELD);
    make_garbage(self, region_bytes());
}

static APART void assert_neighbours_linked(void) {
    assert_ptr_equal(tn_load(self, &root(HELD)->other), root(NEIGHBOUR));
    assert_ptr_equal(tn_load(self, &root(NEIGHBOUR)->other), root(HELD));
    assert_true(value_of(HELD) == 1 && value_of(NEIGHBOUR) == 2);
}

static void a_pin_holds_its_own_object_alone(void) {
    for (int late = 0; late <= 1; late++) { /* before the cycle, or once its region is in the set */
        open_heap("policy=fixed");
        make_neighbours();
        uintptr_t held = place_of(HELD), neighbour = place_of(NEIGHBOUR);
        if (!late)
            pin_root(HELD);
        hold_cycle(TN_YOUNG, AT_EVACUATE_START);
        if (late)
            pin_root(HELD);
        advance_cycle(AT_EVACUATE);
        unpin_root(HELD); /* too late to let it go: a thread may have it already */
        assert_int_equal(place_of(HELD), held);
        finish_cycle();
        assert_int_equal(place_of(HELD), held);
        assert_int_not_equal(place_of(NEIGHBOUR), neighbour);
        assert_neighbours_linked();
        collect(TN_YOUNG);
        assert_int_not_equal(place_of(HELD), held);
        assert_neighbours_linked();
        assert_heap_is_sound();
    }
}

static void a_stack_word_holds_its_own_object_alone(void) {
    open_heap("policy=fixed");
    make_neighbours();
    uintptr_t neighbour = place_of(NEIGHBOUR);
    node *volatile just_past = root(HELD) + 1;
    collect(TN_YOUNG);
    assert_ptr_equal(root(HELD), just_past - 1);
    assert_int_not_equal(place_of(NEIGHBOUR), neighbour);
    assert_neighbours_linked();
}

static void eden_refills_the_space_around_pins(void) {
    enum { PINS = 1000 / (SANITIZED ? 8 : 1), SIZE = 1000 };
    static char *buffers[PINS];
    open_heap("max_heap=8M,verify=off");
    for (size_t i = 0; i < PINS; i++) {
        buffers[i] = memset(tn_new_array(self, bytes_type, SIZE), (int)i, SIZE);
        assert_true(tn_pin(self, buffers[i]));
        make_garbage(self, 4 * region_bytes());
    }
    for (size_t i = 0; i < PINS; i++)
        assert_true(buffers[i][0] == (char)i && buffers[i][SIZE - 1] == (char)i);
    assert_true(rare_count(RARE_YOUNG_RUNS) > 0);
    assert_int_equal(stat_of("cycles.full"), 0);
    assert_heap_is_sound();
}

static APART void pin_a_holder_amid_garbage(void) {
    node *holder = new_node(self, 0);
    assert_true(tn_pin(self, holder));
    set_root(HELD, holder);
    make_garbage(self, region_bytes() / 2);
}

/* New objects fill the runs around the survivors, whose slots must be traced all the same. */
static void survivors_among_free_runs_keep_what_they_refer_to(void) {
    enum { HOLDERS = 64 };
    open_heap("max_heap=8M,policy=fixed,tenuring_age=15");
    for (long i = 0; i < HOLDERS; i++) {
        pin_a_holder_amid_garbage();
        push_node(KEPT, root(HELD));
    }
    for (long round = 0; round < 8; round++) {
        for (node *holder = root(KEPT); holder; holder = tn_load(self, &holder->next)) {
            if (round)
                assert_int_equal(tn_load(self, &holder->other)->value, round - 1);
            tn_store(self, &holder->other, new_node(self, round));
        }
        for (uint64_t before = cycles_run(); cycles_run() < before + 2;)
            make_garbage(self, 16 * KB);
    }
    assert_list(KEPT, HOLDERS);
}

enum { BLOCKED_THREADS = 48 };

static atomic_int holding;

static void hold_an_object_and_block(tn_thread *t, void *unused) {
    (void)unused;
    node *volatile own = new_node(t, 7);
    tn_blocking_begin(t);
    holding++;
    while (!stopping)
        for (int i = 0; i < 100; i++)
            nap();
    tn_blocking_end(t);
    require(own->value == 7);
}

static void blocked_threads_leave_room_for_large_objects(void) {
    open_heap("max_heap=2M,verify=off"); /* 64 regions */
    holding = 0;
    for (int i = 0; i < BLOCKED_THREADS; i++) {
        spawn(hold_an_object_and_block, NULL);
        AWAIT(holding > i);
        make_garbage(self, 5 * region_bytes());
    }
    collect(TN_OLD);
    make_bytes(KEPT, 4 * region_bytes());
    assert_int_equal(stat_of("cycles.full"), 0);
}

static APART void make_typed(size_t index, const tn_type *type, long value) {
    node *fresh = tn_new(self, type);
    require(fresh);
    fresh->value = value;
    set_root(index, fresh);
}

static void immovable_objects_stay_and_still_die(void) {
    open_heap("policy=fixed");
    const tn_type *fixed = define_node_as(TN_IMMOVABLE);
    make_list(KEPT, 1000, SPARSE);
    make_typed(NEIGHBOUR, fixed, 0);
    make_typed(HELD, fixed, 1);
    make_weak(NEIGHBOUR, NEIGHBOUR);
    link_roots(HELD, KEPT);
    uintptr_t place = place_of(HELD);
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        collect(kind);
        assert_int_equal(place_of(HELD), place);
        follow_link(KEPT, HELD);
        assert_list(KEPT, 1000);
    }
    assert_true(is_cleared(NEIGHBOUR));
}

static APART void replace_immovables(const tn_type *fixed, size_t slots, size_t count) {
    for (size_t i = 0; i < count; i++) {
        node *fresh = tn_new(self, fixed);
        require(fresh && !fresh->value);
        fresh->value = 1;
        if (i % 16 == 0)
            tn_store(self, &((node_ref *)root(KEPT))[i * 7919 / 16 % slots], fresh);
    }
}

static void the_space_of_immovable_objects_is_reused(void) {
    enum { SLOTS = 20000 };
    open_heap("max_heap=4M,verify=off"); /* what lives is spread over more than that */
    set_root(KEPT, new_refs(SLOTS));
    replace_immovables(define_node_as(TN_IMMOVABLE), SLOTS, 16 * MB / NODE_BYTES);
    assert_true(rare_count(RARE_YOUNG_RUNS) > 0);
    assert_heap_is_sound();
}

static APART void make_mixed_list(const tn_type *aligned, size_t length) {
    for (size_t i = 0; i < length; i++) {
        push_node(KEPT, tn_new(self, aligned));
        require(tn_new_array(self, bytes_type, i % 3 * 8)); /* so that either half of 16 bytes comes next */
        tn_store(self, &root(KEPT)->other, tn_new_array(self, bytes_type, i % 5 * 8));
        make_garbage(self, 2UL * NODE_BYTES);
    }
}

static APART void assert_all_aligned(void) {
    for (node *n = root(KEPT); n; n = tn_load(self, &n->next))
        assert_int_equal((uintptr_t)n % 16, 0);
}

static void aligned_objects_stay_aligned_wherever_they_go(void) {
    enum { LENGTH = 2000 };
    for (unsigned traits = TN_ALIGN_16; traits; traits = traits & TN_IMMOVABLE ? 0 : traits | TN_IMMOVABLE) {
        open_heap("policy=fixed,tenuring_age=1");
        const tn_type *aligned = define_node_as(traits);
        const tn_collection kinds[] = {TN_YOUNG, TN_YOUNG, TN_OLD, TN_YOUNG, TN_YOUNG, TN_FULL};
        for (size_t i = 0; i < COUNT(kinds); i++) {
            make_mixed_list(aligned, LENGTH);
            assert_all_aligned();
            collect(kinds[i]);
            assert_all_aligned();
            assert_list(KEPT, (i + 1) * LENGTH);
        }
    }
}

static void large_objects_are_aligned_too(void) {
    open_heap("policy=fixed");
    const tn_type *vector =
        tn_type_define_as(heap, &(tn_layout){.name = "vector", .element_size = 1}, TN_ALIGN_16, NULL);
    for (size_t size = region_bytes() / 2 - 32; size <= 2 * region_bytes();
         size += size % 64 ? 8 : region_bytes() / 2 - 32) {
        char *bytes = tn_new_array(self, vector, size);
        assert_true(bytes && (uintptr_t)bytes % 16 == 0 && !bytes[size - 1]);
        set_root(KEPT, memset(bytes, 1, size));
        collect(TN_FULL);
        assert_int_equal(tn_length(root(KEPT)), size);
    }
}

static void *make_scratch(tn_thread *t, void *unused) {
    make_garbage(t, region_bytes() / 4 * 3);
    return unused;
}

static void *make_large(tn_thread *t, void *unused) {
    tn_store(t, &roots[KEPT], tn_new_array(t, bytes_type, region_bytes() / 8 * 5));
    return unused;
}

static void a_large_object_made_in_a_scope_never_moves(void) {
    open_heap("max_heap=16M,verify=off");
    for (int i = 0; i < 10; i++)
        tn_scoped(self, make_scratch, NULL);
    tn_scoped(self, make_large, NULL);
    uintptr_t place = place_of(KEPT);
    collect(TN_YOUNG);
    collect(TN_FULL);
    assert_int_equal(place_of(KEPT), place);
}

static void *make_one(tn_thread *t, void *unused) {
    (void)unused;
    return tn_new(t, node_type);
}

static void padding_does_not_count_as_allocated(void) {
    open_heap("scope_adapt=off");
    const tn_type *aligned = define_node_as(TN_ALIGN_16);
    for (int i = 0; i < 500; i++) {
        tn_scoped(self, make_one, NULL);
        require(tn_new(self, aligned) && tn_new_array(self, bytes_type, 0));
    }
    assert_true(stat_of("bytes.scope_wasted") > 0);
    assert_int_equal(stat_of("bytes.allocated"), 500 * (2 * NODE_BYTES + HEADER));
}

RUN_TESTS(TEST_TWICE(a_pin_holds_its_own_object_alone), TEST_TWICE(a_stack_word_holds_its_own_object_alone),
          TEST(eden_refills_the_space_around_pins),
          TEST_TWICE(survivors_among_free_runs_keep_what_they_refer_to),
          TEST(blocked_threads_leave_room_for_large_objects),
          TEST_TWICE(immovable_objects_stay_and_still_die), TEST(the_space_of_immovable_objects_is_reused),
          TEST_TWICE(aligned_objects_stay_aligned_wherever_they_go), TEST(large_objects_are_aligned_too),
          TEST(a_large_object_made_in_a_scope_never_moves), TEST_TWICE(padding_does_not_count_as_allocated))
