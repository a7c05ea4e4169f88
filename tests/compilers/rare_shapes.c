/* Programs that the generator makes too rarely for a quick sample, or not at all. It is both C and C++. */
#include "loops.h"

#include <setjmp.h>
#include <string.h>

enum { LAST = 1000003, LENGTH = 64 };

/* In elsewhere.c, for LTO to inline. */
uint8_t *byte_from_end(uint8_t *bytes, long i);
uint64_t exchange_byte(tn_thread *t, uint8_t *byte, long i);
void set_element(uintptr_t tagged, long i, uint64_t value);

/* Keeps `page - first`. */
static uint64_t induction(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint64_t *page = (uint64_t *)a;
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
    table *page = (table *)a;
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
    text *page = (text *)a;
    const long first = 1000000, stride = given->stride, last = first + given->count;
    for (long id = first; id < last; id++)
        page->data[id * stride - first * stride + 1] = (uint8_t)POLL(t, (uint64_t)id);
    return 0;
}

/* Makes `page - first` for the last line, and moves that up across the call. */
static uint64_t scheduling(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint8_t *page = (uint8_t *)a;
    long first = given->first, id = first + given->count / 2;
    page[(id - first) / 2] ^= (uint8_t)work(t, (uint64_t)id);
    id = (long)work(t, (uint64_t)(id - 1));
    long next = id + 1;
    page[next - first] = 1;
    return 0;
}

static inline __attribute__((always_inline)) uint64_t exchange(tn_thread *t, uint8_t *byte, long i) {
    uint64_t before = *byte;
    *byte = (uint8_t)work(t, (uint64_t)i);
    return before;
}

/* LLVM turns `bytes + (LAST - i)` into `(bytes - i) + LAST`, and keeps only the difference. */
static uint64_t plain(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    return exchange(t, &((uint8_t *)a)[LAST - given->first], given->first);
}

static uint64_t indexed_elsewhere(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    return exchange(t, byte_from_end((uint8_t *)a, given->first), given->first);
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

/* The two arrays in the order of their addresses, as locks are taken. */
static uint64_t ordered(tn_thread *t, void *a, void *b, const numbers *given) {
    uint8_t *left = &((uint8_t *)a)[LAST - given->first], *right = &((uint8_t *)b)[LAST - given->first];
    uint8_t *lower = left < right ? left : right, *higher = left > right ? left : right;
    uint64_t sum = exchange(t, lower, 1);
    return sum + exchange(t, higher, 1);
}

/* The pointers leave memory only once the inner loops are unrolled. */
static uint64_t in_an_array(tn_thread *t, void *a, void *b, const numbers *given) {
    uint64_t *pages[2] = {(uint64_t *)a, (uint64_t *)b}, *copies[2];
    memcpy(copies, pages, sizeof pages);
    for (long first = given->first, last = first + given->count, id = first; id < last; id++)
        for (int k = 0; k < 2; k++)
            copies[k][id - first] = work(t, (uint64_t)id);
    return 0;
}

__attribute__((noinline)) static view view_of(void *data, long first) {
    view whole = {data, first};
    __asm__("" : "+r"(whole.data));
    return whole;
}

static uint64_t returned_in_registers(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    view page = view_of(a, given->first);
    for (long last = given->first + given->count, id = given->first; id < last; id++) {
        uint64_t value = work(t, (uint64_t)id);
        ((uint64_t *)page.data)[id - page.first] = value;
    }
    return 0;
}

/* The pointer is always within the array, though it steps as an integer. */
static uint64_t stepped_as_integer(tn_thread *t, void *a, void *b, const numbers *given) {
    uint64_t *from = (uint64_t *)a, *to = (uint64_t *)b;
    for (long left = given->count; left > 0; left--) {
        uint64_t value = work(t, *from);
        *to = value + *from;
        from = (uint64_t *)((uintptr_t)from + sizeof *from);
        to = (uint64_t *)((uintptr_t)to + sizeof *to);
    }
    return 0;
}

/* The address is a sum of integers, and only one of its terms is the object's. */
static uint64_t indexed_as_integer(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = (uintptr_t)a;
    for (long first = given->first, last = first + given->count, id = first; id < last; id++) {
        uint64_t value = work(t, (uint64_t)id);
        *(uint8_t *)(page + (uintptr_t)id - (uintptr_t)first) = (uint8_t)value;
    }
    return 0;
}

__attribute__((noinline)) static uintptr_t tag(void *object) {
    uintptr_t tagged = (uintptr_t)object + 1;
    __asm__ volatile("" : "+r"(tagged));
    return tagged;
}

static uint64_t field_of_tagged(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = tag(a), first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        *(uint8_t *)(page + (id - first) - 1) = (uint8_t)i;
    }
    return 0;
}

/* Until LTO inlines the accessor, nothing shows that the word is a pointer. */
static uint64_t untagged_elsewhere(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = tag(a);
    for (long first = given->first, i = 0; i < given->count; i++)
        set_element(page, (long)work(t, (uint64_t)given->ids[i]) - first, (uint64_t)i);
    return 0;
}

__attribute__((noinline)) static void clear_byte(uintptr_t address) {
    __asm__ volatile("" : "+r"(address));
    *(uint8_t *)address = 0;
}

/* Here the word never turns back into a pointer. */
static uint64_t passed_as_integer(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = (uintptr_t)a, first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        clear_byte(page + work(t, (uint64_t)given->ids[i]) - first);
    return 0;
}

static uint64_t chosen_as_integer(tn_thread *t, void *a, void *b, const numbers *given) {
    uintptr_t page = (uintptr_t)b, first = (uintptr_t)given->first;
    if (given->stride)
        page = (uintptr_t)a + (uintptr_t)given->stride;
    for (long i = 0; i < given->count; i++)
        clear_byte(page + work(t, (uint64_t)given->ids[i]) - first);
    return 0;
}

/* An interpreter's dispatch, whose edges can carry no code. */
static uint64_t threaded(tn_thread *t, void *a, void *b, const numbers *given) {
    static const void *const steps[] = {&&write, &&swap, &&advance, &&stop};
    uint64_t *page = (uint64_t *)a, *other = (uint64_t *)b, *spare;
    long first = given->first, id = first, turn = 0;
    goto *steps[given->shift];
write:
    page[id - first] = work(t, (uint64_t)id);
    if (id & 1)
        goto advance;
    goto *steps[++turn % 3];
swap:
    spare = page, page = other, other = spare;
    goto *steps[++turn % 3];
advance:
    page++, first++, id++;
    goto *steps[turn > given->count ? 3 : ++turn % 3];
stop:
    return 0;
}

/* A loop steps it, and could take it to `b`, so it is its own base. Then only `cursor - first` is needed. */
static inline __attribute__((always_inline)) uint64_t step_then_write(tn_thread *t, void *a, void *b,
                                                                      const numbers *given, bool polls) {
    uint64_t *cursor = (uint64_t *)a;
    for (long i = 0; i < given->count; i++) {
        uint64_t id = polls ? POLL(t, (uint64_t)given->ids[i]) : work(t, (uint64_t)given->ids[i]);
        cursor = id ? cursor + (id & 1) : (uint64_t *)b + 1;
    }
    for (long first = given->first, last = first + given->count, id = first; id < last; id++)
        cursor[id - first] = work(t, (uint64_t)id);
    return 0;
}

static uint64_t stepped_past_calls(tn_thread *t, void *a, void *b, const numbers *given) {
    return step_then_write(t, a, b, given, false);
}

static uint64_t stepped_past_polls(tn_thread *t, void *a, void *b, const numbers *given) {
    return step_then_write(t, a, b, given, true);
}

/* Clang copies the block that hides `next` into each step that jumps to it. */
static uint64_t hidden_in_dispatch(tn_thread *t, void *a, void *b, const numbers *given) {
    static const void *const steps[] = {&&to_a, &&to_b, &&write, &&stop};
    uint8_t *next = (uint8_t *)a, *cursor;
    const uint64_t before = *next;
    long turn = given->shift;
enter:
    __asm__ volatile("" : "+r"(next));
    cursor = next + 1;
    goto *steps[turn++];
to_a:
    next = (uint8_t *)a + *cursor % 8;
    goto enter;
to_b:
    next = (uint8_t *)b + (work(t, *cursor) & 7);
    goto enter;
write:
    *cursor++ = 0;
    goto *steps[turn++];
stop:
    return before + *cursor;
}

#ifdef __cplusplus
#define TRY try
#define CATCH catch (int)
#define THROW throw 1
#else
static jmp_buf handler;
#define TRY if (!setjmp(handler))
#define CATCH else
#define THROW longjmp(handler, 1)
#endif

__attribute__((noinline)) static void fail_if_even(tn_thread *t, long id) {
    if (!(work(t, (uint64_t)id) & 1))
        THROW;
}

/* Only the handler uses the array. */
static uint64_t caught(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint8_t *const byte = &((uint8_t *)a)[LAST - given->first];
    const uint64_t before = *byte;
    TRY {
        fail_if_even(t, 1);
        fail_if_even(t, 2);
    }
    CATCH {
        *byte = 0;
    }
    return before;
}

const program programs[] = {
    SIZED_PROGRAM(induction, 32 * sizeof(uint64_t), 1000000, 32),
    SIZED_PROGRAM(straight_line, sizeof(table), 48, 13),
    SIZED_PROGRAM(expansion, sizeof(text), 0, 8),
    SIZED_PROGRAM(scheduling, 4, 1000, 3),
    SIZED_PROGRAM(plain, LENGTH, LAST, 4),
    SIZED_PROGRAM(indexed_elsewhere, LENGTH, LAST, 4),
    SIZED_PROGRAM(used_elsewhere, LENGTH, LAST, 4),
    SIZED_PROGRAM(merged, LENGTH, LAST, 4),
    SIZED_PROGRAM(carried, LENGTH, LAST, 4),
    SIZED_PROGRAM(ordered, LENGTH, LAST, 4),
    SIZED_PROGRAM(in_an_array, LENGTH, LAST, 4),
    SIZED_PROGRAM(returned_in_registers, LENGTH, LAST, 4),
    SIZED_PROGRAM(stepped_as_integer, LENGTH, LAST, 4),
    SIZED_PROGRAM(indexed_as_integer, LENGTH, LAST, 4),
    SIZED_PROGRAM(field_of_tagged, LENGTH, LAST, 4),
    SIZED_PROGRAM(untagged_elsewhere, LENGTH, LAST, 4),
    SIZED_PROGRAM(passed_as_integer, LENGTH, LAST, 4),
    SIZED_PROGRAM(chosen_as_integer, LENGTH, LAST, 4),
    SIZED_PROGRAM(threaded, LENGTH, LAST, 4),
    SIZED_PROGRAM(stepped_past_calls, LENGTH, LAST, 4),
    SIZED_PROGRAM(stepped_past_polls, LENGTH, LAST, 4),
    SIZED_PROGRAM(hidden_in_dispatch, LENGTH, LAST, 4),
    SIZED_PROGRAM(caught, LENGTH, LAST, 4),
};
const size_t program_count = sizeof programs / sizeof *programs;
