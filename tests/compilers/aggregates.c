/* Programs whose pointer is only ever copied as part of a struct. It is both C and C++. */
#include "loops.h"

#include <stdlib.h>
#include <string.h>

#define APART static __attribute__((noinline))

typedef struct item {
    int kind;
    uint64_t *page;
} item;

typedef struct value {
    long tag;
    union {
        struct {
            int line;
            short column, file;
        } at;
        uint64_t *page;
    } as;
} value;

typedef struct job {
    uint64_t *page;
    long numbers[5];
} job;

typedef struct long_job {
    uint64_t *page;
    long numbers[40];
} long_job;

/* Hides what is at `place` from the optimiser. */
#define FORGET(place) __asm__ volatile("" : : "r"(place) : "memory")

/* Stores all that follows `kind` in a slot of 12 bytes. */
APART void relay_item(tn_thread *t, item *slots) {
    item local = slots[0];
    slots[0] = slots[1];
    if (local.kind)
        work(t, 0);
    slots[1] = local;
}

static uint64_t misaligned(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b, (void)given;
    item slots[2] = {{1, (uint64_t *)a}, {0, NULL}};
    FORGET(slots);
    relay_item(t, slots);
    return ++*slots[1].page;
}

/* Keeps the pointer as a line, a column and a file. */
APART uint64_t relay_value(tn_thread *t, value *slot) {
    value local = *slot;
    memset(slot, 0, sizeof *slot);
    work(t, 0);
    int sum = local.tag ? 0 : local.as.at.line * local.as.at.column + local.as.at.file;
    *slot = local;
    return (uint64_t)sum;
}

static uint64_t divided(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b, (void)given;
    value slot;
    slot.tag = 1;
    slot.as.page = (uint64_t *)a;
    FORGET(&slot);
    uint64_t sum = relay_value(t, &slot);
    return sum + ++*slot.as.page;
}

/* It is from malloc, and starts with a pointer. */
APART void *new_block(tn_thread *t, size_t bytes) {
    uint64_t **block = (uint64_t **)calloc(1, bytes);
    if (!block)
        abort();
    *block = (uint64_t *)fetch(t, 0);
    FORGET(block);
    return block;
}

/* Drops the local, and reads the block after the call. */
#define FORWARDED(type)                                                                      \
    APART void relay_##type(tn_thread *t, const type *__restrict in, type *out) {            \
        type local = *in;                                                                    \
        work(t, 0);                                                                          \
        *out = local;                                                                        \
    }                                                                                        \
    static uint64_t forwarded_##type(tn_thread *t, void *a, void *b, const numbers *given) { \
        (void)a, (void)b, (void)given;                                                       \
        type *block = (type *)new_block(t, sizeof *block), got;                              \
        relay_##type(t, block, &got);                                                        \
        free(block);                                                                         \
        return ++*got.page;                                                                  \
    }
FORWARDED(job)
FORWARDED(long_job)

APART job make_job(tn_thread *t) {
    job made;
    made.page = (uint64_t *)fetch(t, 0);
    for (int i = 0; i < 5; i++)
        made.numbers[i] = i;
    work(t, 0);
    return made;
}

/* Has `made` built in the block. */
static uint64_t returned(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b, (void)given;
    job *block = (job *)malloc(sizeof *block);
    if (!block)
        abort();
#ifdef __cplusplus /* where that is not covered */
    job local = make_job(t);
    FORGET(&local);
    *block = local;
#else
    *block = make_job(t);
#endif
    uint64_t count = ++*block->page;
    FORGET(block);
    free(block);
    return count;
}

#define PROGRAM(body)                         \
    {                                         \
        __LINE__, body, {64, 64}, NO_SLOTS, { \
            0, 1, 0, 0, 3, 0, {               \
                0                             \
            }                                 \
        }                                     \
    }

// clang-format off
const program programs[] = {
    PROGRAM(misaligned),
    PROGRAM(divided),
    PROGRAM(forwarded_job),
    PROGRAM(forwarded_long_job),
    PROGRAM(returned),
};
// clang-format on
const size_t program_count = sizeof programs / sizeof *programs;
