/* Many roots, and what a young cycle reads of them. */
#include "process.h"
#include "support.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { PAGES = 64, LENGTH = 600 };

static size_t slots_per_page(void) {
    return (size_t)sysconf(_SC_PAGESIZE) / sizeof(node_ref);
}

static node_ref *map_slots(size_t count) {
    node_ref *slots =
        mmap(NULL, count * sizeof *slots, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(slots != MAP_FAILED);
    return slots;
}

static void protect(node_ref *slots, size_t count, int access) {
    assert_int_equal(mprotect(slots, count * sizeof *slots, access), 0);
}

/* Dead neighbours make its region worth evacuating. */
static APART void fill(node_ref *slot, slot_write how, long value) {
    write_slot(self, how, slot, new_node(self, value));
    make_garbage(self, SPARSE * NODE_BYTES);
}

static APART long value_in(node_ref *slot) {
    return tn_load(self, slot)->value;
}

static APART uintptr_t place_in(node_ref *slot) {
    return ~(uintptr_t)tn_load(self, slot);
}

/* A cycle that read one of the others would crash. */
static void a_young_cycle_reads_only_the_roots_that_changed(void) {
    const size_t page = slots_per_page(), count = PAGES * page, lengths[] = {1, count};
    for (size_t shape = 0; shape < COUNT(lengths); shape++) {
        open_heap("verify=off,policy=fixed,tenuring_age=0");
        node_ref *slots = map_slots(count), *changing = &slots[PAGES / 2 * page];
        for (size_t i = 0; i < count; i += lengths[shape])
            assert_true(tn_root_add(self, &slots[i], lengths[shape]));
        for (size_t i = 0; i < count; i++)
            fill(&slots[i], BY_STORE, (long)i);
        collect(TN_FULL);
        collect(TN_OLD);

        protect(slots, count, PROT_NONE);
        protect(changing, page, PROT_READ | PROT_WRITE);
        uint64_t copied = stat_of("bytes.copied");
        for (size_t i = 0; i < page; i++)
            fill(&changing[i], BY_STORE, -(long)i);
        for (int cycle = 0; cycle < 3; cycle++)
            collect(TN_YOUNG);
        assert_true(stat_of("bytes.copied") > copied);
        protect(changing, page, PROT_NONE); /* their objects are old by now */
        collect(TN_YOUNG);

        protect(slots, count, PROT_READ | PROT_WRITE);
        assert_heap_is_sound();
        for (size_t i = 0; i < count; i++)
            assert_int_equal(value_in(&slots[i]), i / page == PAGES / 2 ? -(long)(i % page) : (long)i);
        close_heap();
        munmap(slots, count * sizeof *slots);
    }
}

static void a_root_written_in_any_phase_follows_its_object_while_that_is_young(void) {
    static node_ref slots[SLOT_WRITES];
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        open_heap("policy=fixed,tenuring_age=15");
        assert_true(tn_root_add(self, slots, COUNT(slots)));
        make_list(0, LENGTH, SPARSE);
        hold_cycle(TN_YOUNG, where);
        for (slot_write how = 0; how < SLOT_WRITES; how++)
            fill(&slots[how], how, how);
        finish_cycle();
        uintptr_t born_at = place_in(&slots[0]);
        for (int cycle = 0; cycle < 4; cycle++) {
            make_garbage(self, region_bytes());
            collect(TN_YOUNG);
            assert_heap_is_sound();
            for (slot_write how = 0; how < SLOT_WRITES; how++)
                assert_int_equal(value_in(&slots[how]), how);
            born_at = place_in(&slots[0]) == born_at ? born_at : 0;
        }
        assert_int_equal(born_at, 0);
    }
}

static void a_root_that_was_written_may_be_unmapped_in_any_phase(void) {
    const size_t count = 2 * slots_per_page();
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        open_heap("policy=fixed,tenuring_age=15");
        node_ref *slots = map_slots(count);
        assert_true(tn_root_add(self, slots, count));
        for (size_t i = 0; i < count; i++)
            fill(&slots[i], BY_STORE, 0);
        hold_cycle(TN_YOUNG, where);
        fill(&slots[1], BY_STORE, 1);
        tn_root_remove(self, slots);
        protect(slots, count, PROT_NONE);
        finish_cycle();
        collect(TN_YOUNG);
        assert_heap_is_sound();
        munmap(slots, count * sizeof *slots);
    }
}

static void a_written_slot_beside_a_root_is_no_root(void) {
    static _Alignas(16) node_ref pair[2];
    open_heap("policy=fixed,tenuring_age=15");
    assert_true(tn_root_add(self, &pair[0], 1));
    make_node(0, 1);
    make_weak(1, 0);
    tn_copy_refs(self, &pair[1], &roots[0], 1);
    set_root(0, NULL);
    collect(TN_YOUNG);
    assert_true(is_cleared(1));
    memset(pair, 0, sizeof pair);
}

static void unchanged_roots_hold_old_objects_through_old_marking_and_mixed_cycles(void) {
    enum { SLOTS = 20000 };
    static node_ref slots[SLOTS];
    open_heap("policy=fixed,tenuring_age=0");
    assert_true(tn_root_add(self, slots, SLOTS));
    for (long i = 0; i < SLOTS; i++)
        fill(&slots[i], BY_STORE, i);
    collect(TN_FULL);
    for (long i = 0; i < SLOTS; i++)
        if (i % 16)
            tn_store(self, &slots[i], NULL);
    collect(TN_YOUNG);
    hold_old_marking();
    finish_old_marking();
    for (int cycle = 0; cycle < 3; cycle++)
        collect(TN_YOUNG);
    assert_true(stat_of("cycles.mixed") > 0);
    assert_heap_is_sound();
    for (long i = 0; i < SLOTS; i += 16)
        assert_int_equal(value_in(&slots[i]), i);
}

static void the_verifier_finds_a_root_written_without_its_barrier(void) {
    static node_ref slot;
    open_heap("verify=off");
    assert_true(tn_root_add(self, &slot, 1));
    make_node(0, 1);
    memcpy(&slot, &roots[0], sizeof slot);
    tn_error error;
    assert_false(tn_verify(self, &error));
    assert_contains(error.message, "without tn_store");
}

static void roots_take_little_memory_and_give_it_back(void) {
    enum { STRUCTS = 200000 / SHRINK, WORDS = 8 };
    open_heap("verify=off");
    node_ref *structs = map_slots(STRUCTS * WORDS);
    collect(TN_YOUNG);
    uint64_t before = stat_of("heap.metadata");
    for (size_t i = 0; i < STRUCTS; i++)
        assert_true(tn_root_add(self, &structs[i * WORDS], 1));
    assert_in_range(stat_of("heap.metadata") - before, STRUCTS, 12 * STRUCTS);
    for (size_t i = 0; i < STRUCTS; i++)
        tn_root_remove(self, &structs[i * WORDS]);
    collect(TN_YOUNG);
    assert_true(stat_of("heap.metadata") < before + KB);
    munmap(structs, STRUCTS * WORDS * sizeof *structs);
}

static void add_overlapping_roots(void) {
    open_heap("gc_threads=1");
    tn_root_add(self, &roots[3], 2);
}

static void remove_the_middle_of_a_range(void) {
    open_heap("gc_threads=1");
    tn_root_remove(self, &roots[3]);
}

static void add_a_negative_count(void) {
    static node_ref slot;
    open_heap("gc_threads=1");
    tn_root_add(self, &slot, (size_t)-1);
}

static void impossible_ranges_are_refused(void) {
    assert_contains(run_in_child(add_a_negative_count).errors, "negative");
    assert_contains(run_in_child(add_overlapping_roots).errors, "already a root");
    assert_contains(run_in_child(remove_the_middle_of_a_range).errors, "not a root");
}

RUN_TESTS(TEST(a_young_cycle_reads_only_the_roots_that_changed),
          TEST_TWICE(a_root_written_in_any_phase_follows_its_object_while_that_is_young),
          TEST_TWICE(a_root_that_was_written_may_be_unmapped_in_any_phase),
          TEST(a_written_slot_beside_a_root_is_no_root),
          TEST(unchanged_roots_hold_old_objects_through_old_marking_and_mixed_cycles),
          TEST(the_verifier_finds_a_root_written_without_its_barrier),
          TEST(roots_take_little_memory_and_give_it_back), TEST(impossible_ranges_are_refused))
