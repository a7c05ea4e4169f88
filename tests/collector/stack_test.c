/* Searching a stack, with an array standing in for it. */
#include "support.h"
#include "threads/stack.h"

enum { MOST_WORDS = 50 };

/* The search wants the words in (start, start + size]. */
typedef struct range {
    uintptr_t start, size;
} range;

#define FOUR_GB ((uintptr_t)1 << 32)
#define BASE (0x2345 * FOUR_GB)

/* Narrow and wide, and across each point at which half of an address wraps or changes its sign. */
static const range ranges[] = {{BASE + 4096, 8},           {BASE + FOUR_GB / 2 - 64, 128},
                               {BASE + FOUR_GB - 64, 128}, {BASE + MB, MB},
                               {BASE + 256 * MB, 64 * MB}, {BASE + 256 * MB, 40 * FOUR_GB}};

static uintptr_t find_among(const uintptr_t *words, size_t count, range r) {
    thread_stack stack = {.low = (uintptr_t)words, .high = (uintptr_t)(words + count)};
    return stack_find(&stack, stack.low, r.start, r.size);
}

static void assert_found_at_every_place(range r, uintptr_t wanted, uintptr_t other) {
    uintptr_t words[MOST_WORDS + 2];
    for (size_t count = 0; count <= MOST_WORDS; count++)
        for (size_t place = 0; place < count + 2; place++) {
            for (size_t i = 0; i < count + 2; i++)
                words[i] = i == place ? wanted : other;
            bool on_stack = place >= 1 && place <= count;
            assert_int_equal(find_among(words + 1, count, r), on_stack ? wanted : 0);
        }
}

static void a_word_is_found_at_any_depth_among_near_misses(void) {
    for (const range *r = ranges; r < ranges + COUNT(ranges); r++) {
        uintptr_t first = r->start + 1, last = r->start + r->size;
        const uintptr_t misses[] = {0, UINTPTR_MAX, first - 1, last + 1, first - FOUR_GB, first % FOUR_GB};
        for (size_t i = 0; i < COUNT(misses); i++) {
            assert_found_at_every_place(*r, first, misses[i]);
            assert_found_at_every_place(*r, first + r->size / 2, misses[i]);
            assert_found_at_every_place(*r, last, misses[i]);
        }
    }
}

RUN_TESTS(TEST(a_word_is_found_at_any_depth_among_near_misses))
