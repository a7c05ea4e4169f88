/* A tracer's cache of the mark bitmap alone. */
#include "bare_heap.h"
#include "marking/claims.h"

enum { SIZE = 32 };

/* Returns an object that is not yet counted as marked. */
static uintptr_t traced_object(void) {
    region *r = swept_region(GENERATION_YOUNG);
    uintptr_t object = list_object(r, 0, SIZE);
    count_marked(&bare, object, -1);
    return object;
}

static bool mark(claims *c, uintptr_t object) {
    bool is_first = claims_add(c, &bare, REGION_YOUNG, object);
    if (is_first)
        count_marked(&bare, object, 1);
    return is_first;
}

static void an_object_that_two_tracers_claim_is_counted_once(void **unused) {
    (void)unused;
    uintptr_t object = traced_object();
    claims first = {0}, second = {0}, late = {0};
    assert_true(mark(&first, object) && mark(&second, object));
    assert_false(mark(&first, object));
    assert_false(bitmap_test(bare.marks, object));
    claims_share(&first, &bare);
    claims_share(&second, &bare);
    claims_share(&second, &bare);
    assert_true(bitmap_test(bare.marks, object));
    assert_false(mark(&late, object));
    assert_int_equal(region_at(&bare, object)->marked[0], SIZE);
}

static void an_entry_is_shared_before_another_card_takes_its_place(void **unused) {
    (void)unused;
    uintptr_t object = traced_object(), rival = traced_object();
    assert_int_equal((rival - object) % (CLAIM_ENTRIES * CARD_SIZE), 0);
    claims own = {0};
    assert_true(mark(&own, object) && mark(&own, rival));
    assert_true(bitmap_test(bare.marks, object) && claims_have(&own, rival) && !claims_have(&own, object));
    assert_false(mark(&own, object));
}

static void nothing_is_marked_in_a_region_that_is_not_traced(void **unused) {
    (void)unused;
    uintptr_t old = list_object(swept_region(GENERATION_OLD), 0, SIZE);
    claims own = {0};
    assert_false(mark(&own, old));
    claims_share(&own, &bare);
    assert_false(bitmap_test(bare.marks, old));
}

int main(void) {
    const struct CMUnitTest tests[] = {BARE_TEST(an_object_that_two_tracers_claim_is_counted_once),
                                       BARE_TEST(an_entry_is_shared_before_another_card_takes_its_place),
                                       BARE_TEST(nothing_is_marked_in_a_region_that_is_not_traced)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
