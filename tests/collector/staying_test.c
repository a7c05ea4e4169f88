/* Objects that stay in place cost what others do, in memory and in cycles. */
#include "holders.h"
#include "inspection.h"
#include "process.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEFAULTS "verify=off,pretenure=auto"

enum { KEPT, REST, TARGET, WEAK };

static const tn_type *bytes_with(unsigned traits) {
    const tn_type *type =
        tn_type_define_as(heap, &(tn_layout){.name = "data", .element_size = 1}, traits, NULL);
    assert_non_null(type);
    return type;
}

/* Fills the heap, and then drops all but a few objects in each region. Returns the bytes that fitted. */
static APART size_t fill_and_thin(unsigned traits, bool pins) {
    const tn_type *type = tn_type_define_as(heap, TN_LAYOUT(node, next, other), traits, NULL);
    size_t count = 0;
    for (node *fresh; (fresh = tn_new(self, type)); count++) {
        push_node(count % 400 ? REST : KEPT, fresh);
        require(count % 400 || !pins || tn_pin(self, fresh));
    }
    set_root(REST, NULL);
    return count * NODE_BYTES;
}

static void space_around_any_kind_of_object_serves_any_other(void) {
    for (unsigned mix = 0; mix < 4; mix++) {
        open_heap("max_heap=2M," DEFAULTS);
        size_t first = fill_and_thin(mix & 1 ? TN_IMMOVABLE : 0, !(mix & 1));
        clear_dead_stack();
        size_t second = fill_and_thin(mix & 2 ? TN_IMMOVABLE : 0, /*pins=*/false);
        assert_true(first >= 2 * MB / 100 * 98 && second >= 2 * MB / 100 * 98);
        assert_heap_is_sound();
    }
}

static holder way;
static unsigned traits;

/* A cache has the latest messages, and one in 50 is held for much longer. A heap this small may aim for
 * three times its live data, and pass that at moments when the collector lacks a processor. */
static void pass_messages(void) {
    enum { CACHED = 8000, HELD = 1000, MESSAGES = 400000, LENGTH = 500 };
    const tn_type *type = bytes_with(traits);
    size_t bloated = 0;
    unsigned dice = 1;
    for (size_t i = 0; i < MESSAGES; i++) {
        void *message = tn_new_array(self, type, LENGTH);
        assert_non_null(message);
        hold(HELD + i % CACHED, BY_ROOT, message);
        if (i % 50 == 0)
            hold((size_t)rand_r(&dice) % HELD, way, message);
        bloated += footprint(self) > (size_t)4 * (CACHED + HELD) * LENGTH;
    }
    assert_in_range(bloated, 0, MESSAGES / 4);
}

static void survivors_that_stay_do_not_bloat_the_heap(void) {
    skip_unless_native();
    for (unsigned kind = BY_ROOT; kind <= HOLDERS; kind++) {
        open_heap("max_heap=256M," DEFAULTS);
        way = kind % HOLDERS;
        traits = kind == HOLDERS ? TN_IMMOVABLE : 0;
        with_places(pass_messages);
    }
}

static APART void make_and_drop(const tn_type *type, size_t length, size_t bytes) {
    for (size_t done = 0; done < bytes; done += HEADER + length)
        require(tn_new_array(self, type, length));
}

static void immovable_objects_of_any_size_die_young(void) {
    const size_t lengths[] = {24, 1000, 16 * KB, 100 * KB}, old_data = 4 * MB / SHRINK;
    open_heap(DEFAULTS);
    const tn_type *type = bytes_with(TN_IMMOVABLE);
    make_list(KEPT, old_data / NODE_BYTES, DENSE);
    collect(TN_FULL);
    uint64_t old_used = stat_of("heap.old_used"), marked = stat_of("bytes.marked_young"),
             pretenured = stat_of("bytes.pretenured");
    for (size_t i = 0; i < COUNT(lengths); i++) {
        for (int cycle = 0; cycle < 8; cycle++) {
            make_and_drop(type, lengths[i], 2 * MB / SHRINK);
            collect(TN_YOUNG);
        }
        assert_int_equal(stat_of("bytes.pretenured"), pretenured);
        assert_in_range(stat_of("heap.used"), old_data, old_used + MB);
    }
    assert_in_range(stat_of("bytes.marked_young") - marked, 0, 4 * MB);
}

static APART void point_many_old_slots_at(size_t place) {
    node_ref *slots = new_refs(100000 / SHRINK);
    set_root(KEPT, slots);
    for (size_t i = 0; i < tn_length(slots); i++)
        tn_store(self, &slots[i], held_at(place));
}

static size_t length_held;

/* Only a young object has its referrers scanned. Each cycle finds new survivors beside it. */
static void hold_through_many_cycles(void) {
    const tn_type *type = bytes_with(traits);
    hold(0, way, tn_new_array(self, type, length_held));
    point_many_old_slots_at(0);
    for (size_t cycle = 1; !is_old(self, held_at(0)); cycle++) {
        assert_in_range(cycle, 1, TN_AGES + 8);
        hold(cycle, way, tn_new_array(self, type, 64));
        make_garbage(self, 8 * KB);
        collect(TN_YOUNG);
    }
    assert_heap_is_sound();
}

static void whatever_lives_long_becomes_old(void) {
    for (unsigned kind = 0; kind < 4 * HOLDERS; kind++) {
        open_heap(DEFAULTS);
        way = kind / 4;
        traits = kind & 1 ? TN_IMMOVABLE : 0;
        length_held = kind & 2 ? MB : 64;
        with_places(hold_through_many_cycles);
    }
}

static void hold_a_weak_reference(void) {
    make_node(TARGET, 1);
    collect(TN_FULL);
    make_weak(WEAK, TARGET);
    hold(0, way, root(WEAK));
    for (int cycle = 0; cycle < TN_AGES + 2; cycle++)
        collect(TN_YOUNG);
    set_root(TARGET, NULL);
    hold_old_marking();
    finish_old_marking();
    assert_true(is_cleared(WEAK));
}

static void a_weak_reference_that_is_held_lets_old_marking_find_its_target_dead(void) {
    for (way = BY_ROOT; way < HOLDERS; way++) {
        open_heap(DEFAULTS);
        with_places(hold_a_weak_reference);
    }
}

static APART void use_the_ends_of_a_table(size_t length) {
    char *table = tn_new_array(self, bytes_type, length);
    assert_true(table && !table[0] && !table[length / 2] && !table[length - 1]);
    table[0] = table[length / 2] = table[length - 1] = 1;
}

static void the_untouched_pages_of_a_large_object_take_no_memory(void) {
    skip_unless_native();
    open_heap("max_heap=1G," DEFAULTS);
    size_t before = resident_bytes();
    for (int round = 0; round < 4; round++) {
        use_the_ends_of_a_table(256 * MB);
        assert_in_range(resident_bytes(), 0, before + 64 * MB);
        collect(TN_YOUNG);
    }
}

static void an_idle_heap_goes_down_to_a_small_minimum(void) {
    open_heap("min_heap=32K,uncommit_delay_ms=1," DEFAULTS);
    make_node(KEPT, 1);
    make_garbage(self, 4 * MB);
    AWAIT(stat_of("heap.committed") <= 256 * KB);
    assert_int_equal(value_of(KEPT), 1);
}

enum { SCATTERED = 256 };

static void scatter_and_rest(void) {
    const size_t spread = SCATTERED * region_bytes();
    for (size_t i = 0; i < spread / KB; i++) {
        hold(SCATTERED + i, BY_ROOT, memset(tn_new_array(self, bytes_type, KB - HEADER), 1, KB - HEADER));
        if (i % (region_bytes() / KB) == 0)
            hold(i * KB / region_bytes(), BY_PIN, held_at(SCATTERED + i));
    }
    size_t resident = resident_bytes();
    for (size_t i = 0; i < spread / KB; i++)
        hold(SCATTERED + i, BY_ROOT, NULL);
    AWAIT(stat_of("heap.committed") <= spread / 8 && resident_bytes() <= resident - spread / 4 * 3);
    make_list(KEPT, spread / 4 / NODE_BYTES, DENSE);
    assert_list(KEPT, spread / 4 / NODE_BYTES);
    for (size_t i = 0; i < SCATTERED; i++)
        assert_int_equal(((char *)held_at(i))[KB - HEADER - 1], 1);
}

static void free_pages_around_pins_go_back_to_the_system(void) {
    skip_unless_native();
    if (getpagesize() != 4 * KB)
        skip();
    open_heap("min_heap=32K,uncommit_delay_ms=1," DEFAULTS);
    with_places(scatter_and_rest);
}

RUN_TESTS(TEST(space_around_any_kind_of_object_serves_any_other),
          TEST(survivors_that_stay_do_not_bloat_the_heap), TEST(immovable_objects_of_any_size_die_young),
          TEST(whatever_lives_long_becomes_old),
          TEST(a_weak_reference_that_is_held_lets_old_marking_find_its_target_dead),
          TEST(the_untouched_pages_of_a_large_object_take_no_memory),
          TEST(an_idle_heap_goes_down_to_a_small_minimum), TEST(free_pages_around_pins_go_back_to_the_system))
