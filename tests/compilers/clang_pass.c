/* What only Tenure's pass or tn_keep cures under Clang. Its DAG combiner turns `bytes + (LAST - i)` into
 * `(bytes - i) + LAST`, and keeps only the difference across the call. */
#include "loops.h"

enum { LAST = 1000003, LENGTH = 4 };
enum { PLAIN = 1, BEFORE_A_LOAD, PLAIN_KEPT, ADDRESS_PASSED_ON };

static inline __attribute__((always_inline)) uint64_t exchange(tn_thread *t, uint8_t *bytes, long i) {
    uint64_t before = bytes[LAST - i];
    bytes[LAST - i] = (uint8_t)work(t, (uint64_t)i);
    return before;
}

static uint64_t plain(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    return exchange(t, a, given->first);
}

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

__attribute__((noinline)) static uint64_t replace(tn_thread *t, uint8_t *byte, uint64_t value) {
    *byte = (uint8_t)value;
    return work(t, value) + *byte;
}

static uint64_t address_passed_on(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint8_t *byte = &((uint8_t *)a)[LAST - given->first];
    return replace(t, byte, work(t, *byte));
}

const program programs[] = {
    {PLAIN, plain, {LENGTH, 1}, {false}, {.first = LAST - 1}},
    {BEFORE_A_LOAD, before_a_load, {LENGTH, 1}, {false}, {.first = LAST - 1}},
    {PLAIN_KEPT, plain_kept, {LENGTH, 1}, {false}, {.first = LAST - 1}},
    {ADDRESS_PASSED_ON, address_passed_on, {LENGTH, 1}, {false}, {.first = LAST - 1}},
};
const size_t program_count = sizeof programs / sizeof *programs;
