/* A card remembers a young object whatever its state was at the store, and wherever its slot moves. */
#include "card_scan.h"
#include "inspection.h"
#include "support.h"

enum { HOLDER, YOUNG, SPACER };

static void make_an_old_holder(void) {
    open_heap("policy=fixed,tenuring_age=15,verify=off");
    make_node(HOLDER, 0);
    collect(TN_FULL);
}

static APART void store_a_young_node(node_ref *place, long value) {
    tn_store(self, place, new_node(self, value));
}

static void assert_young_nodes_survive(void) {
    assert_heap_is_sound();
    collect(TN_YOUNG);
    assert_int_equal(tn_load(self, &root(HOLDER)->next)->value, 1);
    assert_int_equal(tn_load(self, &root(HOLDER)->other)->value, 2);
}

static void a_store_to_a_refined_card_is_remembered(void) {
    make_an_old_holder();
    store_a_young_node(&root(HOLDER)->next, 1);
    collect(TN_YOUNG);
    store_a_young_node(&root(HOLDER)->other, 2);
    assert_young_nodes_survive();
}

static void store_behind_the_scan(void) {
    store_a_young_node(&root(HOLDER)->next, 1);
}

/* The barrier finds the card dirty, and so leaves no trace. No checkpoint lies inside a card's scan, so the
 * test is the scanner. */
static void a_store_to_a_dirty_card_during_its_scan_is_remembered(void) {
    make_an_old_holder();
    node *holder = root(HOLDER);
    store_a_young_node(&holder->other, 2);
    scan_cards_around(self, &holder->other, store_behind_the_scan);
    assert_young_nodes_survive();
}

/* A large object without slots becomes old in a compaction, without moving. */
static void a_card_follows_its_slot_through_a_compaction(void) {
    open_heap("policy=fixed,verify=off");
    make_node(SPACER, 0);
    make_garbage(self, 4 * KB);
    make_node(HOLDER, 0);
    make_bytes(YOUNG, region_bytes());
    link_roots(HOLDER, YOUNG);
    uintptr_t before = place_of(HOLDER);
    collect(TN_FULL);
    assert_int_not_equal(place_of(HOLDER), before);
    assert_heap_is_sound();
}

/* The first cycle cleans the cards, and the next two find them so. */
static void let_old_regions_be_forgotten(void) {
    for (int i = 0; i < 3; i++)
        collect(TN_YOUNG);
}

static void a_young_cycle_leaves_out_old_regions_until_they_are_stored_to(void) {
    make_an_old_holder();
    make_list(SPACER, 16 * region_bytes() / NODE_BYTES, DENSE);
    collect(TN_FULL);
    let_old_regions_be_forgotten();
    assert_int_equal(regions_for_young_cycle(self), 0);
    store_a_young_node(&root(HOLDER)->next, 1);
    store_a_young_node(&root(HOLDER)->other, 2);
    assert_int_equal(regions_for_young_cycle(self), 2);
    let_old_regions_be_forgotten();
    assert_young_nodes_survive();
}

/* The last store comes while the holder is young, and so notes no region. Its target never moves. */
static void assert_remembered_through(const char *promotion) {
    UNTIL (stat_of(promotion)) {
        make_bytes(YOUNG, region_bytes());
        link_roots(HOLDER, YOUNG);
        make_weak(SPACER, YOUNG);
        set_root(YOUNG, NULL);
        collect(TN_YOUNG);
    }
    assert_heap_is_sound();
    collect(TN_YOUNG);
    assert_false(is_cleared(SPACER));
}

static void a_region_that_is_promoted_in_place_is_remembered(void) {
    open_heap("policy=fixed,tenuring_age=1,verify=off");
    set_root(HOLDER, new_refs(region_bytes() / sizeof(node_ref)));
    assert_remembered_through("bytes.promoted_in_place");
}

static void the_region_of_a_promoted_copy_is_remembered(void) {
    open_heap("policy=fixed,tenuring_age=1,verify=off");
    make_list(HOLDER, 1000, SPARSE);
    assert_remembered_through("bytes.promoted");
}

static APART void copy_young_nodes(node_ref *to, size_t count) {
    node_ref *from = new_refs(count);
    for (size_t i = 0; i < count; i++)
        store_a_young_node(&from[i], (long)i);
    tn_copy_refs(self, to, from, count);
}

/* The ranges begin and end on each side of a card's edge, and of a region's. */
static void a_copied_range_is_remembered_to_its_last_slot(void) {
    enum { CARD_SLOTS = 512 / sizeof(node_ref) };
    open_heap("policy=fixed,tenuring_age=15,verify=off");
    size_t region_slots = region_bytes() / sizeof(node_ref);
    set_root(HOLDER, new_refs(2 * region_slots));
    for (size_t before = 1; before <= 3; before++)
        for (size_t count = before; count <= 2 * CARD_SLOTS + 3; count += CARD_SLOTS / 2) {
            collect(TN_FULL);
            let_old_regions_be_forgotten();
            node_ref *range = (node_ref *)root(HOLDER) + region_slots - before;
            copy_young_nodes(range, count);
            assert_heap_is_sound();
            collect(TN_YOUNG);
            for (size_t i = 0; i < count; i++)
                assert_int_equal(tn_load(self, &range[i])->value, i);
        }
}

RUN_TESTS(TEST(a_store_to_a_refined_card_is_remembered),
          TEST(a_store_to_a_dirty_card_during_its_scan_is_remembered),
          TEST(a_card_follows_its_slot_through_a_compaction),
          TEST(a_young_cycle_leaves_out_old_regions_until_they_are_stored_to),
          TEST(a_region_that_is_promoted_in_place_is_remembered),
          TEST(the_region_of_a_promoted_copy_is_remembered),
          TEST(a_copied_range_is_remembered_to_its_last_slot))
