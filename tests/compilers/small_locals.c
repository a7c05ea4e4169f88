/* Locals that are in memory when the rule is applied, and are small enough to leave it later or in pieces. */
#include "loops.h"

#include <string.h>

#define APART static __attribute__((noinline))
#define FORGET(address) __asm__ volatile("" : : "r"(address) : "memory")

typedef uintptr_t lanes __attribute__((vector_size(16)));

typedef struct span {
    uintptr_t at;
    long count;
} span;

static volatile uintptr_t message;

/* The shift can be hoisted out of a loop, and its result points at nothing. */
#define SEND(address) (message = (uintptr_t)(address) << 16 | 1, ++*(uint8_t *)(message >> 16))

APART uintptr_t fetch_address(tn_thread *t) {
    uintptr_t address = (uintptr_t)fetch(t, 0);
    __asm__ volatile("" : "+r"(address));
    return address;
}

APART span fetch_span(tn_thread *t) {
    span made = {fetch_address(t), 8};
    FORGET(&made);
    return made;
}

__attribute__((noinline)) void walk(tn_thread *t, span page, long first, long last) {
    for (long id = first; id < last; id++) {
        if (work_is_due)
            work(t, 0);
        ++*(uint8_t *)(page.at + (uintptr_t)id - (uintptr_t)first);
    }
}

static uint64_t in_a_quiet_loop(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    walk(t, fetch_span(t), given->first, given->first + given->count);
    return 0;
}

__attribute__((noinline)) void send_lanes(lanes shifted) {
    FORGET(&shifted);
    ++*(uint8_t *)(shifted[0] >> 16);
}

__attribute__((noinline)) void send_whole(tn_thread *t, view page, long count) {
    for (long i = 0; i < count; i++) {
        work(t, 0);
        lanes both;
        memcpy(&both, &page, sizeof both);
        send_lanes(both << 16);
    }
}

static uint64_t read_as_a_vector(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    send_whole(t, (view){a, 0}, given->count);
    return 0;
}

static uint64_t array_unrolled_late(tn_thread *t, void *a, void *b, const numbers *given) {
    void *both[2] = {a, b};
    for (long i = 0, count = given->count; i < count; i++) {
        work(t, 0);
        void **each = both;
#pragma GCC unroll 2
        for (int k = 0; k < 2; k++, each++)
            SEND(*each), SEND(*each), SEND(*each);
    }
    return 0;
}

/* Its address is no longer taken once the inner loop is unrolled, so it could enter SSA form. */
static uint64_t scalar_unrolled_late(tn_thread *t, void *a, void *b, const numbers *given) {
    for (long i = 0, count = given->count; i < count; i++) {
        work(t, 0);
        void **each = &a;
#pragma GCC unroll 2
        for (int k = 0; k < 2; k++, each = &b)
            SEND(*each), SEND(*each), SEND(*each);
    }
    return 0;
}

#if defined __x86_64__
#define SAVED_REGISTER "r13"
#elif defined __aarch64__
#define SAVED_REGISTER "x25"
#endif

static uint64_t in_a_named_register(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    register void *page __asm__(SAVED_REGISTER) = a;
    for (long i = 0, count = given->count; i < count; i++) {
        if (work_is_due)
            work(t, 0);
        SEND(page);
    }
    return 0;
}

static void *passed;
static __attribute__((aligned(4))) char low[8], high[8];

APART void pass_pointer(tn_thread *t) {
    passed = fetch(t, 0);
    FORGET(&passed);
}

APART uint64_t join_halves(void) {
    uint8_t *page;
    FORGET(low);
    FORGET(high);
    memcpy(&page, low, 4);
    memcpy((char *)&page + 4, high, 4);
    return ++*page;
}

/* The local is a plain pointer, but is only ever copied as bytes. */
static uint64_t copied_in_halves(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b, (void)given;
    void *page;
    pass_pointer(t);
    memcpy(&page, &passed, sizeof page);
    work(t, 0);
    typedef uint32_t __attribute__((may_alias)) half;
    *(volatile half *)low = ((half *)&page)[0];
    *(volatile half *)high = ((half *)&page)[1];
    return join_halves();
}

/* This type is not aligned for an address, though the member and the local below are. */
typedef struct halves {
    uint8_t low[4], high[4];
} halves;

typedef struct holder {
    __attribute__((aligned(8))) halves storage;
} holder;

static holder kept;

__attribute__((noinline)) void relay(tn_thread *t, holder *slot) {
    holder local = *slot;
    *slot = kept;
    work(t, 0);
    memcpy(low, local.storage.low, 4);
    memcpy(high, local.storage.high, 4);
}

static uint64_t in_an_aligned_member(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b, (void)given;
    holder slot;
    memcpy(&slot, &a, sizeof a);
    FORGET(&slot);
    relay(t, &slot);
    return join_halves();
}

static void send_often(tn_thread *t, halves *storage, long count) {
    void *page;
    if (work(t, (uint64_t)count) == 0) {
        page = fetch(t, 1);
        memcpy(storage, &page, sizeof page);
    }
    for (long i = 0; i < count; i++) {
        work(t, 0);
        memcpy(&page, storage, sizeof page);
        SEND(page);
        work(t, 1);
        work(t, 2);
    }
}

static uint64_t in_an_aligned_local(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    __attribute__((aligned(8))) halves storage;
    memcpy(&storage, &a, sizeof a);
    send_often(t, &storage, given->count);
    return 0;
}

/* Nothing in this type divides its pointer. Only the accesses below do. */
typedef struct slice {
    uint8_t *at;
    long count;
} slice;

static slice shared;

uint32_t half_elsewhere(const void *word, size_t which);

APART void share(tn_thread *t) {
    shared.at = (uint8_t *)fetch(t, 0);
    FORGET(&shared);
}

APART void clear_shared(void) {
    shared.at = NULL;
    FORGET(&shared);
}

__attribute__((noinline)) void send_halves(uint32_t lower, uint32_t upper) {
    ++*(uint8_t *)((uintptr_t)upper << 32 | lower);
}

static inline uint32_t half_of(const void *word, size_t which) {
    uint32_t half;
    memcpy(&half, (const char *)word + sizeof half * which, sizeof half);
    return half;
}

typedef union slice_or_halves {
    slice whole;
    uint32_t halves[4];
} slice_or_halves;

static inline uint32_t half_by_union(slice whole, int which) {
    slice_or_halves both = {whole};
    return both.halves[which];
}

/* Declares `page`, which alone holds its object during the statement. */
#define WITH_SLICE(name, ...)                                                    \
    static uint64_t name(tn_thread *t, void *a, void *b, const numbers *given) { \
        (void)a, (void)b, (void)given;                                           \
        share(t);                                                                \
        slice page = shared;                                                     \
        clear_shared();                                                          \
        __VA_ARGS__;                                                             \
        return 0;                                                                \
    }

APART void send_later(tn_thread *t, slice page) {
    work(t, 0);
    send_halves(half_of(&page, 0), half_of(&page, 1));
}

APART void send_now(slice page) {
    send_halves(half_of(&page, 0), half_of(&page, 1));
}

APART void pass_on_later(tn_thread *t, slice page) {
    work(t, 0);
    send_now(page);
}

__attribute__((noinline)) void send_compressed(uint32_t lower, uint32_t upper) {
    ++*(uint8_t *)(((uintptr_t)upper << 32 | lower) << 3);
}

APART void send_as_integer(tn_thread *t, long count) {
    slice page = shared;
    clear_shared();
    do {
        work(t, 0);
        uint64_t word;
        memcpy(&word, &page, sizeof word);
        send_compressed((uint32_t)(word >> 3), (uint32_t)(word >> 35));
    } while (--count);
}

/* The offsets are known, and the address is no longer taken, only once the inner loop is unrolled. */
__attribute__((noinline)) void send_unrolled(tn_thread *t, long count) {
    slice page = shared;
    clear_shared();
    do {
        work(t, 0);
        uint32_t parts[2];
        for (size_t i = 0; i < 2; i++)
            parts[i] = half_of(&page, i);
        send_halves(parts[0], parts[1]);
    } while (--count);
}

static uint64_t halved_by_a_loop(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    share(t);
    send_unrolled(t, given->count);
    return 0;
}

WITH_SLICE(member_read_in_halves, work(t, 0), send_halves(half_of(&page, 0), half_of(&page, 1)))
WITH_SLICE(copy_read_in_halves, work(t, 0), send_halves(half_by_union(page, 0), half_by_union(page, 1)))
WITH_SLICE(parameter_read_in_halves, send_later(t, page))
WITH_SLICE(halved_by_a_callee, pass_on_later(t, page))
WITH_SLICE(halved_elsewhere, work(t, 0), send_halves(half_elsewhere(&page, 0), half_elsewhere(&page, 1)))

static uint64_t member_read_as_integer(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    share(t);
    send_as_integer(t, given->count);
    return 0;
}

__attribute__((noinline)) void share_later(tn_thread *t, uint32_t lower, uint32_t upper) {
    slice page = {NULL, 0};
    memcpy(&page, &lower, sizeof lower);
    memcpy((char *)&page + sizeof lower, &upper, sizeof upper);
    work(t, 0);
    shared = page;
}

APART uint32_t fetch_half(tn_thread *t, int shift) {
    return (uint32_t)(fetch_address(t) >> shift);
}

static uint64_t member_written_in_halves(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b, (void)given;
    share_later(t, fetch_half(t, 0), fetch_half(t, 32));
    ++*shared.at;
    clear_shared();
    return 0;
}

/* A callback is a function, or an object with its lowest bit set. */
typedef void (*callback)(void);

__attribute__((noinline)) void invoke(callback closure) {
    ++*(uint8_t *)((uintptr_t)closure - 1);
}

__attribute__((noinline)) void invoke_later(tn_thread *t, uintptr_t boxed) {
    callback closure = (callback)(boxed >> 16 | 1);
    work(t, 0);
    invoke(closure);
}

APART uintptr_t fetch_boxed(tn_thread *t) {
    return fetch_address(t) << 16;
}

static uint64_t in_a_function_pointer(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b, (void)given;
    invoke_later(t, fetch_boxed(t));
    return 0;
}

APART __attribute__((pure)) uint64_t work_purely(tn_thread *t) {
    uint64_t (*volatile unknown)(tn_thread *, uint64_t) = work;
    return unknown(t, 0);
}

APART void send_complements(uint32_t low, uint32_t high) {
    uint32_t halves[] = {~low, ~high};
    uint8_t *byte;
    memcpy(&byte, halves, sizeof byte);
    ++*byte;
}

static inline uint32_t complement(const span *page, size_t which) {
    uint32_t half;
    memcpy(&half, (const char *)page + sizeof half * which, sizeof half);
    return ~half;
}

static inline uint64_t read_twice(tn_thread *t, const span *page) {
    if (!(complement(page, 0) | complement(page, 1)))
        return 0;
    uint64_t result = work_purely(t);
    send_complements(complement(page, 0) + (result == 12345), complement(page, 1));
    return result;
}

static uint64_t across_a_pure_call(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b, (void)given;
    span page = {fetch_address(t), 1};
    return read_twice(t, &page);
}

// clang-format off
const program programs[] = {
    PROGRAM(in_a_quiet_loop),
    PROGRAM(read_as_a_vector),
    PROGRAM(array_unrolled_late),
    PROGRAM(scalar_unrolled_late),
    PROGRAM(in_a_named_register),
    PROGRAM(copied_in_halves),
    PROGRAM(in_an_aligned_member),
    PROGRAM(in_an_aligned_local),
    PROGRAM(member_read_in_halves),
    PROGRAM(copy_read_in_halves),
    PROGRAM(parameter_read_in_halves),
    PROGRAM(halved_by_a_callee),
    PROGRAM(halved_elsewhere),
    PROGRAM(halved_by_a_loop),
    PROGRAM(member_read_as_integer),
    PROGRAM(member_written_in_halves),
    PROGRAM(in_a_function_pointer),
    PROGRAM(across_a_pure_call),
};
// clang-format on
const size_t program_count = sizeof programs / sizeof *programs;
