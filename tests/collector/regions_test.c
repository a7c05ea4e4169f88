/* Regions and bitmaps alone, and the checks that guard them. */
#include "bare_heap.h"
#include "heap/buffer.h"
#include "heap/checks.h"
#include "heap/commit.h"
#include "heap/free_space.h"

#include <stdlib.h>
#include <string.h>

static region *subject;
static region_state next_state;

static void make_the_transition(void) {
    region_transition(&bare, subject, next_state);
}

static void a_region_changes_state_only_along_the_arrows(void **unused) {
    (void)unused;
    enum { STATES = 7 };
    const region_state states[STATES] = {STATE_FREE,   STATE_EDEN,  STATE_OPEN, STATE_SWEPT,
                                         STATE_IN_SET, STATE_LARGE, STATE_TAIL};
    const char *const arrows[STATES] = {".xx..xx", "x..x...", "...x...", "x.x.x..",
                                        "x..x...", "x......", "x......"};
    subject = bare.regions;
    for (size_t from = 0; from < STATES; from++) {
        for (size_t to = 0; to < STATES; to++) {
            store_relaxed(region_flags_at(&bare, subject), (uint8_t)(from ? states[from] | REGION_YOUNG : 0));
            next_state = states[to];
            if (arrows[from][to] == '.') {
                assert_breaks("region.transition", make_the_transition);
                continue;
            }
            make_the_transition();
            assert_int_equal(region_state_of(&bare, subject), next_state);
        }
    }
}

static void promote_an_open_region(void) {
    free_space_offer(&bare, subject);
    region_promote(&bare, subject);
}

static void overlap_two_objects(void) {
    list_object(subject, 32, 64);
    check_heap(&bare);
}

static void leave_a_mark_behind(void) {
    bitmap_claim(bare.marks, region_start(&bare, subject));
    check_heap(&bare);
}

static void miscount_the_old_generation(void) {
    add_relaxed(&bare.old_used, REGION);
    check_heap(&bare);
}

static void list_an_object_in_a_free_run(void) {
    free_space_offer(&bare, subject);
    free_space_fitting(&bare, WORD, SIZE_MAX);
    list_object(subject, KIB, 64);
    check_heap(&bare);
}

static void the_checks_name_what_is_broken(void **unused) {
    (void)unused;
    list_object(subject = swept_region(GENERATION_YOUNG), 0, 64);
    check_heap(&bare);
    assert_breaks("region.generation", promote_an_open_region);
    assert_breaks("region.listed", overlap_two_objects);
    assert_breaks("bitmaps.idle", leave_a_mark_behind);
    assert_breaks("heap.counts", miscount_the_old_generation);
    assert_breaks("sweeper.runs", list_an_object_in_a_free_run);
}

static void the_lowest_region_is_taken_and_the_reserve_is_for_copies(void **unused) {
    (void)unused;
    regions_set_reserve(&bare, 2 * REGION);
    for (size_t i = 0; i < BARE_CAPACITY / REGION - 2; i++)
        assert_ptr_equal(swept_region(GENERATION_YOUNG), &bare.regions[i]);
    assert_null(region_take(&bare, GENERATION_YOUNG, STATE_EDEN, /*for_copy=*/false));
    assert_non_null(region_take(&bare, GENERATION_OLD, STATE_OPEN, /*for_copy=*/true));
    assert_non_null(region_take(&bare, GENERATION_OLD, STATE_OPEN, /*for_copy=*/true));
    assert_null(region_take(&bare, GENERATION_OLD, STATE_OPEN, /*for_copy=*/true));
    region_free(&bare, &bare.regions[70]);
    region_free(&bare, &bare.regions[9]);
    assert_ptr_equal(swept_region(GENERATION_OLD), &bare.regions[9]);
    assert_int_equal(heap_free(&bare), REGION);
    check_heap(&bare);
}

static void a_large_object_takes_an_unbroken_run_and_goes_as_one(void **unused) {
    (void)unused;
    for (size_t i = 0; i < 8; i++)
        swept_region(GENERATION_YOUNG);
    const size_t freed[] = {1, 2, 4, 5, 6};
    for (size_t i = 0; i < sizeof freed / sizeof *freed; i++)
        region_free(&bare, &bare.regions[freed[i]]);
    uintptr_t object = regions_take_large(&bare, 3 * REGION - WORD, WORD, GENERATION_YOUNG);
    assert_int_equal(object, bare.base + 4 * REGION + WORD);
    region_promote(&bare, &bare.regions[4]);
    assert_int_equal(region_flags(&bare, &bare.regions[6]), REGION_OLD | STATE_TAIL);
    assert_int_equal(heap_old_used(&bare), 3 * REGION);
    assert_int_equal(regions_take_large(&bare, heap_free(&bare) + WORD, 0, GENERATION_YOUNG), 0);
    region_free(&bare, &bare.regions[4]);
    assert_int_equal(heap_used(&bare), 3 * REGION);
    check_heap(&bare);
}

static void among_large_objects_a_run_with_memory_comes_first_and_then_a_short_one(void **unused) {
    (void)unused;
    regions_take_large(&bare, REGION, 0, GENERATION_YOUNG);
    for (size_t i = 1; i < 12; i++)
        swept_region(GENERATION_YOUNG);
    const size_t freed[] = {1, 2, 4, 5, 6, 8};
    for (size_t i = 0; i < sizeof freed / sizeof *freed; i++)
        region_free(&bare, &bare.regions[freed[i]]);
    commit_shrink_region(&bare, &bare.regions[2], 0);
    assert_ptr_equal(swept_region(GENERATION_YOUNG), &bare.regions[8]);
    assert_int_equal(regions_take_large(&bare, 2 * REGION, 0, GENERATION_YOUNG), bare.base + 4 * REGION);
    check_heap(&bare);
}

static void a_free_region_with_memory_comes_before_a_lower_one_without(void **unused) {
    (void)unused;
    for (size_t i = 0; i < 8; i++)
        swept_region(GENERATION_YOUNG);
    region_free(&bare, &bare.regions[1]);
    region_free(&bare, &bare.regions[5]);
    commit_shrink_region(&bare, &bare.regions[1], 0);
    size_t committed = load_relaxed(&bare.committed);
    assert_ptr_equal(swept_region(GENERATION_YOUNG), &bare.regions[5]);
    assert_int_equal(load_relaxed(&bare.committed), committed);
    check_heap(&bare);
}

static void a_busy_buffer_outgrows_its_even_share_but_wastes_little(void **unused) {
    (void)unused;
    const size_t even_share = 4 * KIB;
    store_relaxed(&bare.buffer_limit, even_share);
    buffer b = {0};
    for (size_t filled = 0; b.end - b.start < REGION - WORD; filled += b.end - b.start) {
        assert_true(filled < BARE_CAPACITY / 4 && buffer_refill(&bare, &b, FOR_ALLOCATION, 64));
        assert_in_range(b.end - b.start, 64, even_share + BUFFER_ALIGNMENT + filled / 2);
        buffer_pad(&b, b.end - b.top);
    }
    buffer_retire(&bare, &b);
}

/* No thread is touching it, as if that one had lost its processor. */
static void a_thread_that_finds_a_huge_page_being_touched_faults_in_the_next(void **unused) {
    (void)unused;
    store_relaxed(&bare.commit_goal, 8 * GRANULE);
    store_relaxed(&bare.expected_peak, BARE_CAPACITY);
    uintptr_t start = region_start(&bare, swept_region(GENERATION_YOUNG));
    assert_int_equal(load_relaxed(&bare.granules[0].touch), UNTOUCHED);
    commit_touch(&bare, start);
    assert_int_equal(load_relaxed(&bare.committed), GRANULE);
    store_relaxed(&bare.granules[0].touch, TOUCHING);
    commit_touch(&bare, start);
    assert_int_equal(load_relaxed(&bare.committed), 2 * GRANULE);
    assert_int_equal(load_relaxed(&bare.granules[0].touch), TOUCHED);
}

static void a_granule_that_is_being_faulted_in_does_not_take_the_heap_past_its_capacity(void **unused) {
    (void)unused;
    store_relaxed(&bare.commit_goal, 8 * GRANULE);
    assert_true(commit_ahead(&bare));
    bare.granules[0].paging = true;
    region *obstacle = &bare.regions[GRANULE / REGION - 1];
    region_take_exactly(&bare, obstacle);
    assert_int_equal(regions_take_large(&bare, GRANULE + REGION, 0, GENERATION_YOUNG), bare.base + GRANULE);
    assert_in_range(load_relaxed(&bare.committed), heap_used(&bare), BARE_CAPACITY);
    check_heap(&bare);
}

static void a_region_that_is_emptying_keeps_its_pages_while_the_heap_is_busy(void **unused) {
    (void)unused;
    region *emptying = swept_region(GENERATION_OLD), *settled = swept_region(GENERATION_OLD);
    emptying->is_emptying = true;
    free_space_offer(&bare, emptying);
    free_space_offer(&bare, settled);
    free_space_release_spare(&bare, GENERATION_OLD, /*kept=*/0);
    assert_true(!emptying->released && (settled->released || page_size() > REGION));
    free_space_release_all(&bare);
    assert_int_equal(emptying->released, settled->released);
}

/* A copy that loses its race can leave a region with no object, all of whose pages may then go back. */
static void a_region_with_no_memory_left_can_still_be_filled(void **unused) {
    (void)unused;
    region *large = region_at(&bare, regions_take_large(&bare, GRANULE, 0, GENERATION_YOUNG));
    free_space_offer(&bare, swept_region(GENERATION_OLD));
    free_space_release_all(&bare);
    region_free(&bare, large);
    assert_true(commit_release_idle(&bare, NEVER, 0) >= GRANULE);
    pool_share share = {0};
    heap_run run = free_space_take(&bare, &share, (run_request){FOR_PROMOTION, KIB, KIB, false});
    assert_int_equal(run.start, bare.base + GRANULE);
    memset((void *)run.start, 1, run.size);
}

static void bitmaps_agree_with_a_model(void **unused) {
    (void)unused;
    enum { WORDS = 4 * CARD_SIZE / WORD, SEEDS = 200 };
    const uintptr_t base = bare.base, end = base + WORDS * WORD;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        unsigned dice = seed;
        bool set[WORDS] = {0};
        memset((void *)bitmap_word(bare.marks, base), 0, bitmap_size(WORDS * WORD));
        size_t from = (size_t)rand_r(&dice) % WORDS, to = from + 1 + (size_t)rand_r(&dice) % (WORDS - from);
        bitmap_set_range(bare.marks, base + from * WORD, base + to * WORD);
        memset(&set[from], true, to - from);
        size_t claimed = (size_t)rand_r(&dice) % WORDS, cleared = (size_t)rand_r(&dice) % WORDS;
        bool agrees = bitmap_claim(bare.marks, base + claimed * WORD) == !set[claimed];
        bitmap_clear_owned(bare.marks, base + cleared * WORD);
        set[claimed] = true;
        set[cleared] = false;
        for (uintptr_t i = 0, previous = 0; i < WORDS; i++) {
            previous = set[i] ? base + i * WORD : previous;
            agrees &= bitmap_test(bare.marks, base + i * WORD) == set[i];
            agrees &= bitmap_previous(bare.marks, base, base + i * WORD) == previous;
        }
        for (uintptr_t i = WORDS, next = end; i-- > 0;) {
            next = set[i] ? base + i * WORD : next;
            agrees &= bitmap_next(bare.marks, base + i * WORD, end) == next;
            agrees &= bitmap_next(bare.marks, base + i * WORD, base + (i + 1) * WORD) ==
                      lesser(next, base + (i + 1) * WORD);
        }
        if (!agrees)
            fail_msg("seed %u", seed);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        BARE_TEST(a_region_changes_state_only_along_the_arrows),
        BARE_TEST(the_checks_name_what_is_broken),
        BARE_TEST(the_lowest_region_is_taken_and_the_reserve_is_for_copies),
        BARE_TEST(a_large_object_takes_an_unbroken_run_and_goes_as_one),
        BARE_TEST(among_large_objects_a_run_with_memory_comes_first_and_then_a_short_one),
        BARE_TEST(a_free_region_with_memory_comes_before_a_lower_one_without),
        BARE_TEST(a_busy_buffer_outgrows_its_even_share_but_wastes_little),
        BARE_TEST(a_thread_that_finds_a_huge_page_being_touched_faults_in_the_next),
        BARE_TEST(a_granule_that_is_being_faulted_in_does_not_take_the_heap_past_its_capacity),
        BARE_TEST(a_region_that_is_emptying_keeps_its_pages_while_the_heap_is_busy),
        BARE_TEST(a_region_with_no_memory_left_can_still_be_filled),
        BARE_TEST(bitmaps_agree_with_a_model)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
