/* The card table and the sets of regions alone. */
#include "bare_heap.h"
#include "heap/cards.h"

#include <stdlib.h>

enum { CARD_SLOTS = CARD_SIZE / WORD };

static size_t visits;

static uintptr_t count_visit(void *context, slot *place, uintptr_t weak) {
    (void)context, (void)weak;
    visits++;
    return load_relaxed(place);
}

static size_t slots_scanned(const region *r) {
    visits = 0;
    cards_scan(&bare, r, /*all=*/false, count_visit, NULL);
    return visits;
}

static uint8_t state_of(uintptr_t place) {
    return load_relaxed(card_at(&bare, place));
}

static void store(uintptr_t place, uintptr_t value) {
    store_relaxed((slot *)place, value);
    card_dirty(&bare, place);
}

/* Returns a slot in the middle of an old array, whose card holds nothing else. */
static uintptr_t old_slot(region **old) {
    *old = swept_region(GENERATION_OLD);
    return list_slots(*old, 0, 4 * CARD_SIZE) + 2 * CARD_SIZE + 5 * WORD;
}

static uintptr_t young_object(void) {
    return reference_to(list_object(swept_region(GENERATION_YOUNG), 0, 32));
}

static void a_card_is_parsed_once_for_each_time_that_it_is_dirtied(void **unused) {
    (void)unused;
    region *old;
    uintptr_t place = old_slot(&old);
    assert_int_equal(slots_scanned(old), 0);
    store(place, young_object());
    assert_int_equal(slots_scanned(old), CARD_SLOTS);
    assert_int_equal(state_of(place), CARD_DIRTY);

    cards_prepare(&bare);
    assert_int_equal(state_of(place), CARD_PENDING);
    assert_int_equal(slots_scanned(old), CARD_SLOTS);
    assert_int_equal(state_of(place), CARD_REFINED);
    assert_int_equal(slots_scanned(old), 1);
    assert_true(card_remembers(&bare, place) && !card_remembers(&bare, place + WORD));

    cards_discard_refinement(&bare, old);
    assert_int_equal(slots_scanned(old), CARD_SLOTS);
}

static void a_region_is_remembered_until_its_cards_are_found_clean(void **unused) {
    (void)unused;
    region *old;
    uintptr_t place = old_slot(&old);
    size_t index = region_number(&bare, old);
    store(place, reference_to(list_object(swept_region(GENERATION_OLD), 0, 32)));
    assert_true(region_set_has(&bare, SET_DIRTIED, index));
    cards_prepare(&bare);
    assert_true(region_set_has(&bare, SET_REMEMBERED, index) && !region_set_has(&bare, SET_DIRTIED, index));
    assert_int_equal(slots_scanned(old), CARD_SLOTS);
    assert_int_equal(state_of(place), CARD_CLEAN);
    cards_prepare(&bare);
    assert_false(region_set_has(&bare, SET_REMEMBERED, index));
}

/* The other thread has answered the handshake before updating, and is in the middle of card_dirty. */
static void a_copier_notes_its_region_though_another_thread_has_just_dirtied_the_card(void **unused) {
    (void)unused;
    region *old;
    uintptr_t place = old_slot(&old);
    store_relaxed(card_at(&bare, place), CARD_DIRTY);
    cards_raise(&bare, place, place + WORD, CARD_PENDING);

    region_cursor to_update;
    region_cursor_reset(&to_update, &bare, SETS_FOR_YOUNG_CYCLE);
    assert_ptr_equal(region_cursor_claim(&to_update, &bare), old);
    assert_int_equal(state_of(place), CARD_DIRTY);
}

static void a_young_card_is_needed_only_across_regions_and_is_never_refined(void **unused) {
    (void)unused;
    region *young = swept_region(GENERATION_YOUNG);
    uintptr_t array = list_slots(young, 0, 4 * CARD_SIZE), near = array + CARD_SIZE, far = near + CARD_SIZE;
    store_relaxed((slot *)near, reference_to(array));
    store_relaxed((slot *)far, young_object());
    cards_raise(&bare, near, far + WORD, CARD_PENDING);
    assert_int_equal(slots_scanned(young), 2 * CARD_SLOTS);
    assert_int_equal(state_of(near), CARD_CLEAN);
    assert_int_equal(state_of(far), CARD_PENDING);
}

static void a_cursor_hands_out_each_region_of_its_sets_once(void **unused) {
    (void)unused;
    enum { REGIONS = SET_WORD_BITS + 30 };
    unsigned short random_state[3] = {1992};
    print_message("seed %u\n", random_state[0]);
    bool is_wanted[REGIONS];
    for (size_t i = 0; i < REGIONS; i++) {
        bool is_young = nrand48(random_state) % 4 == 0, is_dirtied = nrand48(random_state) % 4 == 0;
        region *r = swept_region(is_young ? GENERATION_YOUNG : GENERATION_OLD);
        if (is_dirtied)
            card_dirty(&bare, region_start(&bare, r));
        is_wanted[region_number(&bare, r)] = is_young || is_dirtied;
    }
    region_cursor cursor;
    region_cursor_reset(&cursor, &bare, SETS_FOR_YOUNG_CYCLE);
    for (size_t i = 0; i < REGIONS; i++)
        if (is_wanted[i])
            assert_ptr_equal(region_cursor_claim(&cursor, &bare), &bare.regions[i]);
    assert_null(region_cursor_claim(&cursor, &bare));
}

static void a_whole_scan_passes_over_free_space_and_objects_without_slots(void **unused) {
    (void)unused;
    region *old = swept_region(GENERATION_OLD);
    size_t leaf = 20 * CARD_SIZE + 3 * WORD, array = 2 * CARD_SIZE;
    uintptr_t stale = list_object(old, 0, leaf) + 5 * CARD_SIZE;
    list_slots(old, leaf, array);
    list_slots(old, 50 * CARD_SIZE - WORD, array);
    cards_raise(&bare, stale, stale + WORD, CARD_PENDING);
    visits = 0;
    assert_in_range(cards_scan(&bare, old, /*all=*/true, count_visit, NULL), 2 * array, 8 * CARD_SIZE);
    assert_int_equal(visits, 2 * (array - HEADER_SIZE) / WORD);
    assert_int_equal(state_of(stale), CARD_CLEAN);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        BARE_TEST(a_card_is_parsed_once_for_each_time_that_it_is_dirtied),
        BARE_TEST(a_region_is_remembered_until_its_cards_are_found_clean),
        BARE_TEST(a_copier_notes_its_region_though_another_thread_has_just_dirtied_the_card),
        BARE_TEST(a_young_card_is_needed_only_across_regions_and_is_never_refined),
        BARE_TEST(a_whole_scan_passes_over_free_space_and_objects_without_slots),
        BARE_TEST(a_cursor_hands_out_each_region_of_its_sets_once)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
