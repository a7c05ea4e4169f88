/* The sweeper and the pools alone. */
#include "bare_heap.h"
#include "heap/checks.h"
#include "heap/free_space.h"

#include <stdlib.h>
#include <string.h>

enum { SEEDS = 100, WORDS = REGION / WORD - 1 };

#define HOLDS(condition) \
    ((condition) ? (void)0 : (print_error("seed %u: %s\n", seed, #condition), _fail(__FILE__, __LINE__)))

static size_t draw_words(unsigned *dice) {
    return 1 + (size_t)rand_r(dice) % ((size_t)2 << rand_r(dice) % 9);
}

static size_t longest_free(const bool taken[WORDS]) {
    size_t longest = 0;
    for (size_t i = 0, length = 0; i < WORDS; i++)
        longest = greater(longest, length = taken[i] ? 0 : length + 1);
    return longest;
}

static void scatter_objects(region *r, bool taken[WORDS], unsigned *dice) {
    for (size_t at = 0, words; at + (words = draw_words(dice)) <= WORDS; at += words) {
        if (rand_r(dice) % 2)
            continue;
        list_object(r, at * WORD, words * WORD);
        memset(&taken[at], true, words);
    }
}

static void the_sweeper_finds_each_run_once_and_fails_only_if_none_fits(void **unused) {
    (void)unused;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        unsigned dice = seed;
        bool taken[WORDS] = {0};
        region *r = swept_region(GENERATION_OLD);
        scatter_objects(r, taken, &dice);
        region_transition(&bare, r, STATE_OPEN);
        const uintptr_t base = region_start(&bare, r);
        sweeper s = {.cursor = base, .limit = region_limit(&bare, r)};
        for (bool exhausted = false; !exhausted;) {
            size_t words = 1 + draw_words(&dice);
            heap_run run = sweeper_find(&s, &bare, words * WORD, SIZE_MAX);
            HOLDS(run.size ? run.size >= words * WORD : longest_free(taken) < words);
            for (size_t i = (run.start - base) / WORD, left = run.size / WORD; left--; taken[i++] = true)
                HOLDS(i < WORDS && !taken[i]);
            check_sweeper(&s, &bare);
            exhausted = !run.size && words == 2;
        }
    }
}

/* Its runs are of 64 bytes, but for the last, of `last` bytes or a little more. */
static region *offer_narrow_runs(generation in, size_t last) {
    region *r = swept_region(in);
    for (size_t offset = 0; offset + 128 <= REGION - last; offset += 128)
        list_object(r, offset, 64);
    free_space_offer(&bare, r);
    return r;
}

static region *region_for(pool_share *share, buffer_use use, size_t size) {
    heap_run run = free_space_take(&bare, share, (run_request){.use = use, .least = size, .wanted = size});
    return run.size ? region_at(&bare, run.start) : NULL;
}

static void leave_no_free_region(void) {
    while (heap_free(&bare))
        swept_region(GENERATION_OLD);
}

static void runs_that_are_passed_over_wait_for_smaller_objects(void **unused) {
    (void)unused;
    region *r = offer_narrow_runs(GENERATION_OLD, KIB);
    pool_share one = {0}, other = {0};
    assert_ptr_not_equal(region_for(&one, FOR_PROMOTION, KIB), r);
    assert_ptr_equal(region_for(&other, FOR_PROMOTION, 64), r);
    check_heap(&bare);
}

static void any_run_is_found_before_an_allocation_fails(void **unused) {
    (void)unused;
    region *young = offer_narrow_runs(GENERATION_YOUNG, KIB), *old = offer_narrow_runs(GENERATION_OLD, KIB);
    leave_no_free_region();
    pool_share share = {0};
    assert_ptr_equal(region_for(&share, FOR_ALLOCATION, KIB), young);
    assert_ptr_equal(region_for(&share, FOR_ALLOCATION, KIB), old);
    assert_null(region_for(&share, FOR_ALLOCATION, KIB));
    assert_int_equal(free_space_fitting(&bare, KIB, SIZE_MAX), 0);
    assert_in_range(free_space_fitting(&bare, 64, SIZE_MAX), REGION - 2 * KIB, REGION);
}

static void nothing_that_is_promoted_goes_to_a_young_run(void **unused) {
    (void)unused;
    region *young = offer_narrow_runs(GENERATION_YOUNG, 0);
    leave_no_free_region();
    pool_share share = {0};
    assert_null(region_for(&share, FOR_PROMOTION, 64));
    assert_ptr_equal(region_for(&share, FOR_PRETENURING, 64), young);
}

static void a_share_is_its_threads_alone_until_it_is_returned(void **unused) {
    (void)unused;
    region *r = offer_narrow_runs(GENERATION_YOUNG, 0);
    pool_share busy = {0}, other = {0};
    heap_run first = free_space_take(&bare, &busy, (run_request){FOR_ALLOCATION, 64, 64, .whole = true});
    assert_int_equal(free_space_take_own(&bare, &busy, 64, 64).start, first.start + 128);
    assert_ptr_not_equal(region_for(&other, FOR_ALLOCATION, 64), r);
    free_space_return(&bare, &busy);
    assert_int_equal(free_space_take(&bare, &other, (run_request){FOR_ALLOCATION, 64, 64, false}).start,
                     first.start + 256);
}

static void a_share_is_not_returned_to_a_pool_that_was_withdrawn(void **unused) {
    (void)unused;
    offer_narrow_runs(GENERATION_OLD, 0);
    pool_share share = {0};
    assert_true(free_space_take(&bare, &share, (run_request){FOR_PROMOTION, 64, 64, .whole = true}).size);
    free_space_withdraw(&bare, REGION_TRACED_OLD);
    free_space_return(&bare, &share);
    assert_int_equal(free_space_fitting(&bare, 64, SIZE_MAX), 0);
}

/* The object lies across the second and third of the region's eight pages. */
static char *offer_two_pages_in_use(generation in) {
    region *r = swept_region(in);
    memset((void *)region_start(&bare, r), 1, REGION);
    uintptr_t object = list_object(r, 8 * KIB - 64, 128);
    free_space_offer(&bare, r);
    return (char *)reference_to(object);
}

static void young_runs_past_what_eden_needs_give_back_their_pages_and_stay_reusable(void **unused) {
    (void)unused;
    if (page_size() != 4 * KIB)
        skip();
    for (int i = 0; i < 4; i++) {
        offer_two_pages_in_use(GENERATION_OLD);
        offer_two_pages_in_use(GENERATION_YOUNG);
    }
    free_space_release_spare(&bare, GENERATION_OLD, 0);
    size_t occupied = heap_occupied(&bare), kept = heap_free_runs(&bare, GENERATION_YOUNG) - 2 * 24 * KIB;
    assert_int_equal(free_space_release_spare(&bare, GENERATION_YOUNG, kept), 2 * 24 * KIB);
    assert_int_equal(heap_occupied(&bare), occupied);
    check_heap(&bare);
}

static void whole_free_pages_go_back_from_both_pools(void **unused) {
    (void)unused;
    if (page_size() != 4 * KIB)
        skip();
    for (int i = 0; i < 4; i++)
        offer_two_pages_in_use(GENERATION_OLD);
    const char *body = offer_two_pages_in_use(GENERATION_YOUNG);
    assert_int_equal(free_space_release_spare(&bare, GENERATION_OLD, 4 * REGION), 0);
    assert_int_equal(free_space_release_spare(&bare, GENERATION_OLD, 0), 4 * 24 * KIB);
    assert_int_equal(free_space_release_all(&bare), 24 * KIB);
    assert_int_equal(load_relaxed(&bare.committed), 5 * 8 * KIB);
    assert_true(body[0] == 1 && body[119] == 1 && body[8 * KIB] == 0);
    assert_non_null(region_for(&(pool_share){0}, FOR_ALLOCATION, 16 * KIB));
    assert_int_equal(heap_footprint(&bare), 4 * 8 * KIB + REGION);
    check_heap(&bare);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        BARE_TEST(the_sweeper_finds_each_run_once_and_fails_only_if_none_fits),
        BARE_TEST(runs_that_are_passed_over_wait_for_smaller_objects),
        BARE_TEST(any_run_is_found_before_an_allocation_fails),
        BARE_TEST(nothing_that_is_promoted_goes_to_a_young_run),
        BARE_TEST(a_share_is_its_threads_alone_until_it_is_returned),
        BARE_TEST(a_share_is_not_returned_to_a_pool_that_was_withdrawn),
        BARE_TEST(young_runs_past_what_eden_needs_give_back_their_pages_and_stay_reusable),
        BARE_TEST(whole_free_pages_go_back_from_both_pools)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
