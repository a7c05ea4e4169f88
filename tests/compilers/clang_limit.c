/* What no flag cures under Clang. Its DAG combiner turns `bytes + (LAST - i)` into `(bytes - i) + LAST`, and
 * keeps only the difference across the call. */
#include "loops.h"

enum { LAST = 1000003, LENGTH = 4 };
enum { PLAIN = 1, BEFORE_A_LOAD, PLAIN_KEPT, BEFORE_A_LOAD_KEPT };

static inline __attribute__((always_inline)) uint64_t exchange(tn_thread *t, uint8_t *bytes, long i) {
    uint64_t before = bytes[LAST - i];
    bytes[LAST - i] = (uint8_t)work(t, (uint64_t)i);
    return before;
}

static uint64_t plain(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    return exchange(t, a, given->first);
}

/* -fast-isel cures `plain`, but hands a block that ends in a barrier back to the combiner. */
static uint64_t before_a_load(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint64_t before = exchange(t, a, given->first);
    return before + *(uint8_t *)tn_load(t, &roots[1]);
}

static uint64_t plain_kept(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint64_t before = exchange(t, a, given->first);
    tn_keep(a);
    return before;
}

static uint64_t before_a_load_kept(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint64_t before = exchange(t, a, given->first);
    tn_keep(a);
    return before + *(uint8_t *)tn_load(t, &roots[1]);
}

const program programs[] = {
    {PLAIN, plain, {LENGTH, 1}, {false}, {.first = LAST - 1}},
    {BEFORE_A_LOAD, before_a_load, {LENGTH, 1}, {false}, {.first = LAST - 1}},
    {PLAIN_KEPT, plain_kept, {LENGTH, 1}, {false}, {.first = LAST - 1}},
    {BEFORE_A_LOAD_KEPT, before_a_load_kept, {LENGTH, 1}, {false}, {.first = LAST - 1}},
};
const size_t program_count = sizeof programs / sizeof *programs;
