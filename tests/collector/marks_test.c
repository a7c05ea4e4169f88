/* Marked pointers and tn_exchange. A mark of 2, 4 or 6 goes with a reference; an odd one makes an immediate.
 */
#include "inspection.h"
#include "support.h"

enum { MARKS = 8, TARGETS = 600, EXCHANGERS = 3 };

static void *with_mark(const void *pointer, uintptr_t mark) {
    return (void *)((uintptr_t)pointer + mark);
}

static uintptr_t mark_of(const void *pointer) {
    return (uintptr_t)pointer % MARKS;
}

static node *without_mark(const void *pointer) {
    return (node *)((uintptr_t)pointer - mark_of(pointer));
}

static uintptr_t mark_for(size_t index) {
    return 2 + index % 3 * 2;
}

static node_ref *table(void) {
    return (node_ref *)root(0);
}

/* Only marked pointers lead to the targets, and each target has one to NULL. */
static APART void fill_table(void) {
    for (size_t i = 0; i < TARGETS; i++) {
        node *target = new_node(self, (long)i);
        tn_store(self, &target->next, with_mark(NULL, mark_for(i)));
        write_slot(self, i / 3 % SLOT_WRITES, &table()[i], with_mark(target, mark_for(i)));
        make_garbage(self, SPARSE * NODE_BYTES);
    }
    set_root(1, with_mark(new_node(self, 77), 6));
}

static APART void make_table(void) {
    set_root(0, new_refs(TARGETS));
    fill_table();
}

static APART void assert_table(void) {
    for (size_t i = 0; i < TARGETS; i++) {
        node *marked = tn_load(self, &table()[i]);
        assert_int_equal(mark_of(marked), mark_for(i));
        assert_int_equal(without_mark(marked)->value, i);
        assert_int_equal((uintptr_t)tn_load(self, &without_mark(marked)->next), mark_for(i));
    }
    assert_int_equal(mark_of(root(1)), 6);
    assert_int_equal(without_mark(root(1))->value, 77);
    assert_heap_is_sound();
}

static APART uintptr_t place_of_target(size_t index) {
    return ~(uintptr_t)tn_load(self, &table()[index]);
}

static void marks_survive_every_kind_of_move(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        open_heap("gc_threads=1");
        make_table();
        uintptr_t before = place_of_target(TARGETS / 2);
        collect(kind);
        assert_int_not_equal(place_of_target(TARGETS / 2), before);
        assert_table();
    }
}

static APART bool table_is_old(void) {
    return is_old(self, table());
}

static void an_old_object_remembers_marked_pointers(void) {
    open_heap("policy=fixed,tenuring_age=1");
    make_table();
    UNTIL (table_is_old())
        collect(TN_YOUNG);
    fill_table();
    for (int cycles = 0; cycles < 3; cycles++)
        collect(TN_YOUNG);
    assert_table();
}

static APART void store_every_mark(void) {
    set_root(0, new_refs(MARKS));
    for (uintptr_t mark = 0; mark < MARKS; mark++) {
        set_root(1, new_node(self, (long)mark));
        make_weak(2 + mark, 1);
        tn_exchange(self, &table()[mark], with_mark(root(1), mark));
    }
    set_root(1, NULL);
}

static void an_odd_mark_makes_an_immediate(void) {
    open_heap("gc_threads=1");
    store_every_mark();
    uintptr_t before[MARKS];
    for (size_t mark = 0; mark < MARKS; mark++)
        before[mark] = place_of_target(mark);
    collect(TN_FULL);
    for (size_t mark = 0; mark < MARKS; mark++) {
        assert_int_equal(is_cleared(2 + mark), mark % 2);
        if (mark % 2)
            assert_int_equal(place_of_target(mark), before[mark]);
        else
            assert_ptr_equal(tn_load(self, &table()[mark]),
                             with_mark(tn_weak_get(self, (tn_weak *)root(2 + mark)), mark));
    }
    assert_heap_is_sound();
}

/* It moves each target to a new table, which the marking in progress may never scan. */
static APART void move_targets(void) {
    node_ref *from = table(), *to = new_refs(TARGETS);
    for (size_t i = 0; i < TARGETS; i++) {
        node *marked;
        if (i % 2) {
            marked = tn_exchange(self, &from[i], with_mark(NULL, 2));
        } else {
            marked = tn_load(self, &from[i]);
            assert_false(tn_cas(self, &from[i], without_mark(marked), NULL));
            assert_true(tn_cas(self, &from[i], marked, without_mark(marked)));
            tn_store(self, &from[i], NULL);
        }
        assert_null(tn_exchange(self, &to[i], marked));
    }
    set_root(0, to);
}

static void the_barriers_take_marks_at_every_phase(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        open_heap("gc_threads=1");
        make_table();
        hold_cycle(TN_YOUNG, where);
        move_targets();
        finish_cycle();
        assert_table();
        collect(TN_YOUNG);
        assert_table();
    }
}

static void an_old_marking_keeps_what_is_exchanged(void) {
    open_heap("policy=fixed,tenuring_age=0");
    make_table();
    UNTIL (table_is_old())
        collect(TN_YOUNG);
    hold_old_marking();
    move_targets();
    finish_old_marking();
    collect(TN_YOUNG);
    assert_table();
}

static APART void clone_table(void) {
    set_root(0, tn_clone(self, table(), TARGETS));
}

static void a_clone_keeps_marks_while_objects_move(void) {
    open_heap("gc_threads=1");
    make_table();
    hold_cycle(TN_YOUNG, AT_EVACUATE);
    clone_table();
    finish_cycle();
    assert_table();
}

/* Adding a mark to the start of an empty object gives an address inside the next one. */
static APART void *new_marked_empty(tn_thread *t, void *mark) {
    return with_mark(tn_new_array(t, bytes_type, 0), (uintptr_t)mark);
}

static APART void make_weak_to(size_t weak_index, const void *marked) {
    set_root(weak_index, tn_weak_new(self, without_mark(marked)));
}

static APART bool weak_still_leads_to(size_t weak_index, const void *marked) {
    return tn_weak_get(self, (tn_weak *)root(weak_index)) == without_mark(marked);
}

static void a_marked_local_holds_the_smallest_object(void) {
    for (uintptr_t mark = 2; mark < MARKS; mark += 2) {
        open_heap("gc_threads=1");
        make_garbage(self, 4 * KB);
        void *volatile local = new_marked_empty(self, (void *)mark);
        make_garbage(self, 4 * KB);
        make_weak_to(0, local);
        for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
            collect(kind);
            assert_true(weak_still_leads_to(0, local));
        }
    }
}

static APART void fill_with_empties(size_t count) {
    set_root(0, new_refs(count));
    for (size_t i = 0; i < count; i++)
        tn_store(self, &table()[i], new_marked_empty(self, (void *)mark_for(i)));
}

/* They fill whole regions, so some lie at the very end of one. */
static void marked_slots_hold_the_smallest_objects(void) {
    open_heap("gc_threads=1");
    size_t count = 3 * region_bytes() / HEADER;
    fill_with_empties(count);
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++)
        collect(kind);
    assert_heap_is_sound();
    tn_type_usage rows[2];
    assert_int_equal(tn_histogram(self, rows, COUNT(rows)), 2);
    assert_int_equal(rows[0].objects + rows[1].objects, count + 1);
}

static void *publish_marked_empty(tn_thread *t, void *mark) {
    tn_exchange(t, &roots[0], new_marked_empty(t, mark));
    return NULL;
}

static void *leave_marked_empty(tn_thread *t, void *local) {
    *(void **)local = new_marked_empty(t, (void *)6);
    return NULL;
}

static void a_marked_pointer_leads_out_of_a_scope(void) {
    open_heap("scope_adapt=off");
    void *local = NULL;
    tn_scoped(self, leave_marked_empty, &local);
    assert_int_equal(stat_of("scopes.dirty"), 1);
    tn_keep(tn_scoped(self, new_marked_empty, (void *)6));
    assert_int_equal(stat_of("scopes.dirty"), 2);
    tn_scoped(self, publish_marked_empty, (void *)6);
    assert_int_equal(stat_of("scopes.dirty"), 3);
    tn_keep(local);
}

static APART void make_marked_weaks(void) {
    make_garbage(self, 4 * KB);
    make_node(0, 1);
    set_root(1, tn_weak_new(self, with_mark(root(0), 4)));
    set_root(2, tn_ephemeron_new(self, with_mark(root(0), 2), with_mark(new_node(self, 9), 6)));
    set_root(3, tn_weak_new(self, with_mark(NULL, 2)));
}

static APART void assert_marked_weaks(bool alive) {
    assert_ptr_equal(tn_weak_get(self, (tn_weak *)root(1)), alive ? with_mark(root(0), 4) : NULL);
    assert_ptr_equal(tn_weak_get(self, (tn_weak *)root(2)), alive ? with_mark(root(0), 2) : NULL);
    void *value = tn_ephemeron_value(self, (tn_weak *)root(2));
    assert_int_equal(mark_of(value), alive ? 6 : 0);
    assert_true(alive ? without_mark(value)->value == 9 : !value);
    assert_int_equal((uintptr_t)tn_weak_get(self, (tn_weak *)root(3)), 2);
    assert_heap_is_sound();
}

static void weak_references_keep_marks_until_they_clear(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        open_heap("policy=fixed,tenuring_age=8");
        make_marked_weaks();
        collect(kind);
        assert_marked_weaks(/*alive=*/true);
        set_root(0, NULL);
        collect(kind);
        assert_marked_weaks(/*alive=*/false);
    }
}

static APART bool verifies_with(uintptr_t offset, tn_error *error) {
    node *holder = new_node(self, 0);
    set_root(0, holder);
    holder->next.tn_pointer_ = with_mark(holder, offset);
    bool sound = tn_verify(self, error);
    holder->next.tn_pointer_ = NULL;
    return sound;
}

static void the_verifier_tells_a_mark_from_an_offset(void) {
    open_heap("verify=off");
    tn_error error;
    for (uintptr_t offset = 0; offset < 2 * MARKS; offset++)
        assert_int_equal(verifies_with(offset, &error), offset < MARKS || offset % 2);
    assert_int_equal(error.code, TN_ERROR_CORRUPT);
}

/* Each swaps what it holds with a slot, and passes it on as a copy half of the time. */
static void exchange_tokens(tn_thread *t, void *first) {
    size_t own = (size_t)first;
    node *held = tn_exchange(t, &roots[2 + own], NULL);
    for (size_t turn = own; !stopping; turn += 7) {
        node_ref *slots = (node_ref *)tn_load(t, &roots[0]);
        held = tn_exchange(t, &slots[turn % TARGETS], held);
        long value = without_mark(held)->value;
        require(mark_of(held) == mark_for((size_t)value));
        if (turn % 2)
            held = with_mark(new_node(t, value), mark_of(held));
    }
    tn_store(t, &roots[2 + own], held);
}

static void exchanges_lose_nothing_beside_cycles(void) {
    open_heap("max_heap=4M");
    make_table();
    for (size_t i = 0; i < EXCHANGERS; i++) {
        set_root(2 + i, with_mark(new_node(self, (long)(TARGETS + i)), mark_for(TARGETS + i)));
        spawn(exchange_tokens, (void *)i);
    }
    for (int cycle = 0; cycle < 8; cycle++)
        collect(cycle % 4 ? TN_YOUNG : TN_OLD);
    join_threads();
    bool seen[TARGETS + EXCHANGERS] = {0};
    for (size_t i = 0; i < COUNT(seen); i++) {
        long value = without_mark(i < TARGETS ? tn_load(self, &table()[i]) : root(2 + i - TARGETS))->value;
        assert_in_range(value, 0, COUNT(seen) - 1);
        assert_false(seen[value]);
        seen[value] = true;
    }
    assert_heap_is_sound();
}

RUN_TESTS(TEST_TWICE(marks_survive_every_kind_of_move), TEST_TWICE(an_old_object_remembers_marked_pointers),
          TEST_TWICE(an_odd_mark_makes_an_immediate), TEST_TWICE(the_barriers_take_marks_at_every_phase),
          TEST_TWICE(an_old_marking_keeps_what_is_exchanged),
          TEST_TWICE(a_clone_keeps_marks_while_objects_move),
          TEST_TWICE(a_marked_local_holds_the_smallest_object),
          TEST_TWICE(marked_slots_hold_the_smallest_objects),
          TEST_TWICE(a_marked_pointer_leads_out_of_a_scope),
          TEST_TWICE(weak_references_keep_marks_until_they_clear),
          TEST(the_verifier_tells_a_mark_from_an_offset), TEST_TWICE(exchanges_lose_nothing_beside_cycles))
