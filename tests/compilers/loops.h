/* Between the generated programs and the harness that runs them. It is both C and C++. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <tenure.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { ARRAYS = 2, IDS = 32 };

typedef TN_REF(void) ref;

typedef struct record {
    uint32_t x;
    uint64_t y;
    uint16_t z[3];
} record;

typedef struct view {
    void *data;
    long first;
} view;

typedef struct wide_view {
    view part[2];
} wide_view;

typedef union any_view {
    void *data;
    double number;
} any_view;

#define WORD_OF(t, slot) ((uint64_t)(uintptr_t)tn_load(t, slot))
#define SET_WORD(t, slot, value) tn_store(t, slot, (void *)(uintptr_t)((value) | 1))

/* A program has the same numbers as constants or from here, where the compiler cannot see them. */
typedef struct numbers {
    long first, count, inner_first, inner_count, stride, shift;
    int ids[IDS]; /* the harness's: shuffled, from `first` and below `first + count` */
} numbers;

/* `a` and `b` are also in `roots`. Returns a sum of what it has read. */
typedef uint64_t program_body(tn_thread *t, void *a, void *b, const numbers *given);

typedef struct program {
    long seed;
    program_body *body;
    size_t bytes[ARRAYS];
    bool has_slots[ARRAYS]; /* then every word is a slot that holds an immediate */
    numbers given;
} program;

#define NO_SLOTS \
    { false, false }

/* A program that is written by hand has its line for a seed. */
#define SIZED_PROGRAM(body, bytes, first, count) \
    { __LINE__, body, {bytes, bytes}, NO_SLOTS, {first, count, 0, 0, 3, 0, {0}}, }
#define PROGRAM(body) SIZED_PROGRAM(body, 64, 1000003, 4)

extern const program programs[];
extern const size_t program_count;

extern ref roots[ARRAYS];
void *fetch(tn_thread *t, int array);

/* Safepoints: a call, and a rare call such as the inline paths make. Both return `value`. */
uint64_t work(tn_thread *t, uint64_t value);
extern int work_is_due;
#define POLL(t, value) \
    (__builtin_expect(__atomic_load_n(&work_is_due, __ATOMIC_RELAXED), 0) ? work(t, value) : (value))

#ifdef __cplusplus
}
#endif
