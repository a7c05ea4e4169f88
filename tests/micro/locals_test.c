/* Adding and removing a range of locals takes as many instructions among many ranges as among few. */
#include "stepper.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <tenure.h>

#include <cmocka.h>

/* Neither count is near one at which the table of ranges is resized. */
enum { FEW = 96, MANY = 96 << 5, MEASURED = 16 };

static void *words[MANY], *ends[MANY];

static void add(tn_thread *t, size_t index) {
    ends[index] = &words[index + 1];
    assert_true(tn_locals_add(t, &words[index], &ends[index]));
}

/* The ranges are spread evenly from the oldest to the newest, so no order of search finds them all early. */
static uint64_t instructions_among(size_t ranges) {
    tn_heap *heap = tn_heap_create("max_heap=16M", NULL);
    assert_non_null(heap);
    tn_thread *t = tn_attach(heap);
    for (size_t i = 0; i < ranges; i++)
        add(t, i);
    stepper_begin();
    for (size_t i = 0; i < ranges; i += ranges / MEASURED) {
        tn_locals_remove(t, &words[i]);
        add(t, i);
    }
    uint64_t instructions = stepper_end();
    tn_heap_destroy(heap);
    return instructions;
}

static void the_cost_of_locals_does_not_grow_with_their_number(void **unused) {
    (void)unused;
    uint64_t few = instructions_among(FEW);
    if (!few)
        skip();
    uint64_t many = instructions_among(MANY);
    print_message("%lu instructions among %d ranges, and %lu among %d\n", few, FEW, many, MANY);
    assert_true(many < 2 * few);
}

int main(void) {
    stepper_start();
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_cost_of_locals_does_not_grow_with_their_number)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
