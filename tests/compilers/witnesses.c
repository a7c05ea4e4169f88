/* Programs that GCC 12 gets wrong, each numbered for the pass that does it. The generator finds the last
 * three kinds about once in a thousand seeds, which is too rarely for a quick sample. */
#include "loops.h"

enum { IVOPTS = 1, SLSR, TER, SCHEDULER };

/* Keeps `page - first`. */
static uint64_t induction(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint64_t *page = a;
    for (long first = given->first, last = first + given->count, id = first; id < last; id++)
        page[id - first] = work(t, (uint64_t)id);
    return 0;
}

typedef struct table {
    long header;
    uint64_t data[14];
} table;

/* Keeps `page + id`, and leaves the 48 to the instructions. */
static uint64_t straight_line(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    table *page = a;
    long id = given->first + given->count / 2;
    uint64_t before = page->data[id - 48 + 1];
    uint64_t value = work(t, (uint64_t)id);
    page->data[id - 48 + 1] += value;
    return before;
}

typedef struct text {
    char header[40];
    uint8_t data[64];
} text;

/* Keeps `page - 1000000 * stride`. */
static uint64_t expansion(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    text *page = a;
    const long first = 1000000, stride = given->stride, last = first + given->count;
    for (long id = first; id < last; id++)
        page->data[id * stride - first * stride + 1] = (uint8_t)POLL(t, (uint64_t)id);
    return 0;
}

/* Makes `page - first` for the last line, and moves that up across the call. */
static uint64_t scheduling(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint8_t *page = a;
    long first = given->first, id = first + given->count / 2;
    page[(id - first) / 2] ^= (uint8_t)work(t, (uint64_t)id);
    id = (long)work(t, (uint64_t)(id - 1));
    long next = id + 1;
    page[next - first] = 1;
    return 0;
}

const program programs[] = {
    {IVOPTS, induction, {32 * sizeof(uint64_t), 1}, {false}, {.first = 1000000, .count = 32}},
    {SLSR, straight_line, {sizeof(table), 1}, {false}, {.first = 48, .count = 13}},
    {TER, expansion, {sizeof(text), 1}, {false}, {.count = 8, .stride = 3}},
    {SCHEDULER, scheduling, {4, 1}, {false}, {.first = 1000, .count = 3}},
};
const size_t program_count = sizeof programs / sizeof *programs;
