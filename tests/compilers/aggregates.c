/* Programs whose pointer is in a local struct, union or array. It is both C and C++. */
#include "loops.h"

#include <stdlib.h>
#include <string.h>

#define APART static __attribute__((noinline))
#define SHARED __attribute__((noinline)) /* whose parameters no pass may change */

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
    *block = make_job(t);
    uint64_t count = ++*block->page;
    FORGET(block);
    free(block);
    return count;
}

/* The copies show only once `step` has left memory. */
typedef struct relay {
    item *saved, *slots;
} relay;

static inline void save(const relay *step) {
    *step->saved = step->slots[0];
}

static inline void restore(const relay *step) {
    step->slots[1] = *step->saved;
}

APART void relay_through_struct(tn_thread *t, item *slots) {
    item local;
    relay step = {&local, slots};
    save(&step);
    slots[0] = slots[1];
    if (local.kind)
        work(t, 0);
    restore(&step);
}

/* The copies' offsets show only once the loops are unrolled. */
APART void relay_by_loops(tn_thread *t, item *slots) {
    item local[2];
    for (int i = 0; i < 2; i++)
        local[i] = slots[i];
    memset(slots, 0, sizeof local);
    if (local[0].kind + local[1].kind)
        work(t, 0);
    for (int i = 0; i < 2; i++)
        slots[1 - i] = local[i];
}

#define MISALIGNED(name, relay)                                                  \
    static uint64_t name(tn_thread *t, void *a, void *b, const numbers *given) { \
        (void)b, (void)given;                                                    \
        item slots[2] = {{1, (uint64_t *)a}, {0, NULL}};                         \
        FORGET(slots);                                                           \
        relay(t, slots);                                                         \
        return ++*slots[1].page;                                                 \
    }
MISALIGNED(misaligned, relay_item)
MISALIGNED(misaligned_through_struct, relay_through_struct)
MISALIGNED(misaligned_by_loops, relay_by_loops)

typedef uintptr_t lanes __attribute__((vector_size(16)));

typedef struct vector_item {
    int kind;
    lanes pages;
} vector_item;

APART void relay_lanes(tn_thread *t, vector_item *slots) {
    vector_item local = slots[0];
    slots[0] = slots[1];
    if (local.kind)
        work(t, 0);
    slots[1] = local;
}

static uint64_t misaligned_lanes(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b, (void)given;
    vector_item slots[2] = {{1, {(uintptr_t)a, 0}}, {0, {0, 0}}};
    FORGET(slots);
    relay_lanes(t, slots);
    return ++*(uint64_t *)slots[1].pages[0];
}

/* Keeps the address as two halves, since `number` ends in the middle of it. */
#define HALVED(name, address_type)                                                           \
    typedef union name##_cell {                                                              \
        int number;                                                                          \
        address_type page;                                                                   \
    } name##_cell;                                                                           \
    SHARED uint64_t use_##name(name##_cell cell, long is_number) {                           \
        return is_number ? (uint64_t)cell.number : ++*(uint64_t *)cell.page;                 \
    }                                                                                        \
    SHARED void repeat_##name(tn_thread *t, name##_cell start, long is_number, long count) { \
        for (int i = 0; i < count; i++) {                                                    \
            work(t, 0);                                                                      \
            name##_cell cell = start;                                                        \
            if (is_number)                                                                   \
                cell.number += i;                                                            \
            use_##name(cell, is_number);                                                     \
        }                                                                                    \
    }                                                                                        \
    static uint64_t name(tn_thread *t, void *a, void *b, const numbers *given) {             \
        (void)b;                                                                             \
        name##_cell start;                                                                   \
        start.page = (address_type)a;                                                        \
        repeat_##name(t, start, given->shift, given->count);                                 \
        return 0;                                                                            \
    }
HALVED(halved_pointer, uint64_t *)
HALVED(halved_integer, uintptr_t)

/* The loops become copies, and then the local is dropped. */
enum { MANY = 200 };

SHARED void relay_pointers(tn_thread *t, uint64_t *const *__restrict in, uint64_t **__restrict out) {
    uint64_t *local[MANY];
    for (int i = 0; i < MANY; i++)
        local[i] = in[i];
    work(t, 0);
    for (int i = 0; i < MANY; i++)
        out[i] = local[i];
}

static uint64_t forwarded_array(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b, (void)given;
    uint64_t *got[MANY], **block = (uint64_t **)new_block(t, sizeof got);
    relay_pointers(t, block, got);
    free(block);
    return ++*got[0];
}

APART uint64_t run_job(tn_thread *t, const job *__restrict running, long i) {
    work(t, 0);
    return ++*running->page + (uint64_t)running->numbers[i];
}

/* Passes the block in place of its copy. */
SHARED uint64_t start_job(tn_thread *t, const job *__restrict in, long i) {
    job local = *in;
    return run_job(t, &local, i);
}

static uint64_t forwarded_to_callee(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    job *block = (job *)new_block(t, sizeof *block);
    uint64_t count = start_job(t, block, given->shift);
    free(block);
    return count;
}

APART char *byte_at(tn_thread *t, long i) {
    char *byte = (char *)fetch(t, 0) + i;
    __asm__ volatile("" : "+r"(byte));
    return byte;
}

/* Its pointers leave memory only after inlining. Then it keeps `to - from`. */
static void mirror(tn_thread *t, const wide_view *pair, long count) {
    for (long i = 0; i < count; i++) {
        work(t, 0);
        long offset = byte_at(t, i) - (char *)pair->part[0].data;
        ((char *)pair->part[1].data)[offset + pair->part[1].first] = 0;
        work(t, 1);
        work(t, 2);
    }
}

static uint64_t subtracted_late(tn_thread *t, void *a, void *b, const numbers *given) {
    wide_view pair = {{{a, 0}, {b, given->stride}}};
    mirror(t, &pair, given->count);
    return 0;
}

APART void increment_shifted(uint64_t bits) {
    __asm__ volatile("" : "+r"(bits));
    ++*(uint64_t *)(bits >> 16);
}

/* Likewise, it keeps `data << 16`. */
static void increment_often(tn_thread *t, view *page, long count) {
    if (work(t, (uint64_t)count) == 0)
        page->data = fetch(t, 1);
    for (long i = 0; i < count; i++) {
        work(t, 0);
        increment_shifted((uintptr_t)page->data << 16 | (uint8_t)i);
        work(t, 1);
        work(t, 2);
        page->first++;
    }
}

static uint64_t shifted_late(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    view page = {a, 0};
    increment_often(t, &page, given->count);
    return (uint64_t)page.first;
}

#define SHIFTED_OFTEN(address)                                      \
    for (long i = 0; i < count; i++) {                              \
        work(t, 0);                                                 \
        increment_shifted((uintptr_t)(address) << 16 | (uint8_t)i); \
    }

/* Each of these two drops the store to the struct, and keeps `page << 16`. */
SHARED void shift_own_copy(tn_thread *t, job copy, long count) {
    copy.page = (uint64_t *)fetch(t, 0);
    SHIFTED_OFTEN(copy.page)
}

SHARED void shift_callers_local(tn_thread *t, job *__restrict local, long count) {
    local->page = (uint64_t *)fetch(t, 0);
    SHIFTED_OFTEN(local->page)
    local->page = NULL;
}

/* Each of these two has the address as a word only after the call. */
typedef union boxed {
    double number;
    uintptr_t word;
    uint32_t halves[2];
} boxed;

APART double fetch_as_double(tn_thread *t) {
    boxed box;
    box.word = (uintptr_t)fetch(t, 0);
    FORGET(&box);
    return box.number;
}

SHARED void shift_double(tn_thread *t, job *unused, long count) {
    boxed box;
    box.number = fetch_as_double(t);
    SHIFTED_OFTEN(box.word)
    (void)unused;
}

SHARED void shift_halves(tn_thread *t, job *numbered, long count) {
    boxed box;
    box.word = (uintptr_t)byte_at(t, 0);
    for (long i = 0; i < count; i++) {
        work(t, 0);
        if (numbered->numbers[i])
            box.halves[0] += box.halves[1];
        increment_shifted(box.word << 16 | (uint8_t)i);
    }
}

#define WITH_JOB(name, function, argument)                                       \
    static uint64_t name(tn_thread *t, void *a, void *b, const numbers *given) { \
        (void)a, (void)b;                                                        \
        job local = {NULL, {0}};                                                 \
        function(t, argument, given->count);                                     \
        return 0;                                                                \
    }
WITH_JOB(by_value, shift_own_copy, local)
WITH_JOB(by_restrict, shift_callers_local, &local)
WITH_JOB(as_double, shift_double, &local)
WITH_JOB(as_halves, shift_halves, &local)

/* No member's type shows the address, which ends up misaligned or in single bytes. */
#define STORED(name, member, bytes)                                              \
    typedef struct name##_item {                                                 \
        int kind;                                                                \
        member;                                                                  \
    } name##_item;                                                               \
    APART void relay_##name(tn_thread *t, name##_item *slots) {                  \
        name##_item local = slots[0];                                            \
        slots[0] = slots[1];                                                     \
        if (local.kind)                                                          \
            work(t, 0);                                                          \
        slots[1] = local;                                                        \
    }                                                                            \
    static uint64_t name(tn_thread *t, void *a, void *b, const numbers *given) { \
        (void)b, (void)given;                                                    \
        name##_item slots[2];                                                    \
        memset(slots, 1, sizeof slots);                                          \
        memcpy(slots[0].bytes, &a, sizeof a);                                    \
        FORGET(slots);                                                           \
        relay_##name(t, slots);                                                  \
        memcpy(&a, slots[1].bytes, sizeof a);                                    \
        return ++*(uint64_t *)a;                                                 \
    }
#define STORAGE __attribute__((aligned(8))) unsigned char bytes[8]
STORED(in_bytes, STORAGE, bytes)
STORED(
    in_union_of_bytes, union { STORAGE; } storage, storage.bytes)

// clang-format off
const program programs[] = {
    PROGRAM(misaligned),
    PROGRAM(divided),
    PROGRAM(forwarded_job),
    PROGRAM(forwarded_long_job),
    PROGRAM(returned),
    PROGRAM(misaligned_through_struct),
    PROGRAM(misaligned_by_loops),
    PROGRAM(misaligned_lanes),
    PROGRAM(halved_pointer),
    PROGRAM(halved_integer),
    PROGRAM(forwarded_array),
    PROGRAM(forwarded_to_callee),
    PROGRAM(subtracted_late),
    PROGRAM(shifted_late),
    PROGRAM(by_value),
    PROGRAM(by_restrict),
    PROGRAM(as_double),
    PROGRAM(as_halves),
    PROGRAM(in_bytes),
    PROGRAM(in_union_of_bytes),
};
// clang-format on
const size_t program_count = sizeof programs / sizeof *programs;
