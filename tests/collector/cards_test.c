/* A card remembers a young object whatever its state was at the store, and wherever its slot moves. */
#include "card_scan.h"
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

RUN_TESTS(TEST(a_store_to_a_refined_card_is_remembered),
          TEST(a_store_to_a_dirty_card_during_its_scan_is_remembered),
          TEST(a_card_follows_its_slot_through_a_compaction))
