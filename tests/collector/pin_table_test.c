/* The counts of pins alone. */
#include "bare_heap.h"
#include "base/fault.h"
#include "threads/pins.h"

enum { MANY = 1000, THREADS = 4, ROUNDS = 50 };

static pin_table pins;
static region *home;
static uintptr_t word;

static int open_table(void **unused) {
    open_bare_heap(unused);
    pins = (pin_table){0};
    pins_init(&pins, &bare_arena);
    home = swept_region(GENERATION_YOUNG);
    word = reference_to(list_object(home, KIB, 64));
    return 0;
}

static int close_table(void **unused) {
    pins_destroy(&pins);
    return close_bare_heap(unused);
}

static void add_up(void *sum, uintptr_t visited) {
    *(uintptr_t *)sum += visited;
}

static uintptr_t sum_of_pinned(unsigned flags) {
    uintptr_t sum = 0;
    pins_visit(&bare, flags, add_up, &sum);
    return sum;
}

static void a_word_counts_any_number_of_pins_apart_from_its_neighbours(void **unused) {
    (void)unused;
    for (int i = 0; i < MANY; i++)
        assert_true(pins_add(&pins, &bare, word) && pins_add(&pins, &bare, word + WORD));
    assert_false(pins_cover(&bare, word - WORD) || pins_cover(&bare, word + 2 * WORD));
    assert_int_equal(sum_of_pinned(REGION_YOUNG), word + word + WORD);
    assert_int_equal(sum_of_pinned(REGION_OLD), 0);
    for (uintptr_t each = word; each <= word + WORD; each += WORD) {
        for (int i = 0; i < MANY; i++)
            assert_true(pins_cover(&bare, each) && pins_remove(&pins, &bare, each));
        assert_false(pins_cover(&bare, each) || pins_remove(&pins, &bare, each));
    }
    assert_int_equal(sum_of_pinned(REGION_YOUNG), 0);
    assert_false(region_has_pins(home));
}

static void a_pin_that_finds_no_memory_changes_no_count(void **unused) {
    (void)unused;
    fault_set_rate(FAULT_METADATA, 1);
    int added = 0;
    while (added < MANY && pins_add(&pins, &bare, word))
        added++;
    assert_in_range(added, 100, 255);
    while (pins_remove(&pins, &bare, word))
        added--;
    assert_int_equal(added, 0);
}

static void a_word_outside_the_heap_is_not_pinned(void **unused) {
    (void)unused;
    assert_false(pins_remove(&pins, &bare, 0) || pins_remove(&pins, &bare, bare.base));
    assert_false(pins_remove(&pins, &bare, bare.base + bare.span)); /* where the table is not open */
}

static atomic_int finished, errors;

static void *pin_and_unpin(void *unused) {
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < MANY / THREADS; i++)
            errors += !pins_add(&pins, &bare, word);
        errors += !pins_cover(&bare, word);
        for (int i = 0; i < MANY / THREADS; i++)
            errors += !pins_remove(&pins, &bare, word);
    }
    errors += !pins_add(&pins, &bare, word);
    finished++;
    return unused;
}

static void threads_and_a_visitor_lose_no_pin(void **unused) {
    (void)unused;
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, pin_and_unpin, NULL), 0);
    for (; finished < THREADS; sched_yield())
        sum_of_pinned(REGION_YOUNG);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(errors, 0);
    assert_int_equal(sum_of_pinned(REGION_YOUNG), word);
    for (int i = 0; i < THREADS; i++)
        assert_true(pins_remove(&pins, &bare, word));
    assert_false(pins_cover(&bare, word));
}

#define TABLE_TEST(function) cmocka_unit_test_setup_teardown(function, open_table, close_table)

int main(void) {
    const struct CMUnitTest tests[] = {TABLE_TEST(a_word_counts_any_number_of_pins_apart_from_its_neighbours),
                                       TABLE_TEST(a_pin_that_finds_no_memory_changes_no_count),
                                       TABLE_TEST(a_word_outside_the_heap_is_not_pinned),
                                       TABLE_TEST(threads_and_a_visitor_lose_no_pin)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
