/* What only Tenure's pass or tn_keep cures under Clang. Its DAG combiner turns `bytes + (LAST - i)` into
 * `(bytes - i) + LAST`, and keeps only the difference across the call. Later versions also take the constant
 * out of addresses that they merge. */
#include "loops.h"

enum { LAST = 1000003, LENGTH = 64 };

/* In elsewhere.c, for LTO to inline. */
uint8_t *byte_from_end(uint8_t *bytes, long i);
uint64_t exchange_byte(tn_thread *t, uint8_t *byte, long i);

static inline __attribute__((always_inline)) uint64_t exchange(tn_thread *t, uint8_t *byte, long i) {
    uint64_t before = *byte;
    *byte = (uint8_t)work(t, (uint64_t)i);
    return before;
}

static uint64_t plain(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    return exchange(t, &((uint8_t *)a)[LAST - given->first], given->first);
}

static uint64_t kept(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint64_t before = exchange(t, &((uint8_t *)a)[LAST - given->first], given->first);
    tn_keep(a);
    return before;
}

static uint64_t indexed_elsewhere(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    return exchange(t, byte_from_end(a, given->first), given->first);
}

static uint64_t used_elsewhere(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    return exchange_byte(t, &((uint8_t *)a)[LAST - given->first], given->first);
}

static uint64_t merged(tn_thread *t, void *a, void *b, const numbers *given) {
    long i = given->first;
    uint64_t *word;
    if (i & 2) {
        word = &((uint64_t *)a)[i - LAST];
    } else {
        long j = (long)work(t, (uint64_t)i);
        word = &((uint64_t *)b)[j - LAST];
    }
    uint64_t before = *word;
    *word = work(t, (uint64_t)i);
    return before;
}

static uint64_t carried(tn_thread *t, void *a, void *b, const numbers *given) {
    const uint64_t *word = &((uint64_t *)a)[given->first - LAST];
    uint64_t sum = 0;
    for (long i = 0; i < given->count; i++) {
        sum += *word;
        sum += work(t, sum);
        sum += *word;
        word = &((uint64_t *)b)[given->first + i - LAST];
    }
    return sum;
}

#define PROGRAM(number, body)                      \
    {                                              \
        number, body, {LENGTH, LENGTH}, {false}, { \
            .first = LAST, .count = 4              \
        }                                          \
    }

const program programs[] = {PROGRAM(1, plain),          PROGRAM(2, kept),   PROGRAM(3, indexed_elsewhere),
                            PROGRAM(4, used_elsewhere), PROGRAM(5, merged), PROGRAM(6, carried)};
const size_t program_count = sizeof programs / sizeof *programs;
