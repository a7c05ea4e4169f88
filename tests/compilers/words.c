/* Addresses that no pointer's type gives away. It is both C and C++. */
#include "loops.h"

#include <setjmp.h>

enum { LAST = 1000003, LENGTH = 64 };

#define OPAQUE __attribute__((noinline)) static

typedef uintptr_t lanes __attribute__((vector_size(16)));
typedef uintptr_t many_lanes __attribute__((vector_size(64)));

OPAQUE uintptr_t address_of(void *object) {
    uintptr_t address = (uintptr_t)object;
    __asm__ volatile("" : "+r"(address));
    return address;
}

OPAQUE void clear_byte(uintptr_t address) {
    __asm__ volatile("" : "+r"(address));
    *(uint8_t *)address = 0;
}

OPAQUE void clear_byte_at(const uintptr_t *address) {
    __asm__ volatile("" : "+r"(address) : : "memory");
    clear_byte(*address);
}

OPAQUE void clear_lanes(lanes addresses) {
    clear_byte(addresses[0]);
    clear_byte(addresses[1]);
}

static uint64_t never_cast(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        clear_byte(page + work(t, (uint64_t)given->ids[i]) - first);
    return 0;
}

/* GCC's front end regroups these three, so that another value crosses the call than in the source. */
static uint64_t regrouped(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first;
    *(uint8_t *)(page + (first - LAST) + work(t, 1)) = 0;
    return 0;
}

static uint64_t regrouped_after_a_cast(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a);
    long first = given->first;
    *((uint8_t *)page + (first - LAST + 4) - work(t, 1)) = 0;
    return 0;
}

OPAQUE uintptr_t address_after_work(tn_thread *t) {
    work(t, 0);
    return (uintptr_t)fetch(t, 0);
}

static uint64_t narrowed_early(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a);
    return (uint32_t)(page + (uintptr_t)given->stride - address_after_work(t));
}

OPAQUE uintptr_t offset_from(tn_thread *t, uintptr_t base) {
    return address_of((void *)((uintptr_t)fetch(t, 0) - base));
}

static inline void decode(uintptr_t *word, uintptr_t base, uintptr_t offset) {
    *word = base + offset;
}

/* The inliner takes `word` out of memory, and the next pass would fold it away. */
static uint64_t decoded_in_place(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    uintptr_t base = (uintptr_t)given->first, word;
    decode(&word, base, offset_from(t, base));
    work(t, 0);
    uintptr_t offset = word - base, next = offset + 8;
    return *(uint64_t *)(base + next);
}

static uint8_t by_address[4096];

static inline void set_bytes(void *place, uintptr_t word) {
    __builtin_memcpy(place, &word, sizeof word);
}

static inline uintptr_t bytes_of(const void *place) {
    uintptr_t word;
    __builtin_memcpy(&word, place, sizeof word);
    return word;
}

OPAQUE uint64_t note_and_look_up(tn_thread *t, uintptr_t address) {
    void *object;
    set_bytes(&object, address);
    by_address[address >> 3 & 4095] = 1;
    work(t, 0);
    return by_address[bytes_of(&object) >> 3 & 4095];
}

/* Any use keeps a pointer, even one that is only ever accessed as an integer. */
static uint64_t pointer_read_as_bytes(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b, (void)given;
    __builtin_memset(by_address, 0, sizeof by_address);
    uintptr_t address = (uintptr_t)fetch(t, 0);
#ifdef __x86_64__ /* Clang pushes that register to align the stack */
    __asm__ volatile("xor %%eax, %%eax" : "+S"(address) : : "rax");
#endif
    uint64_t found = note_and_look_up(t, address);
    return 2 * found + by_address[(uintptr_t)fetch(t, 0) >> 3 & 4095];
}

static uint64_t only_stored(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]), byte = page + id - first;
        clear_byte_at(&byte);
    }
    return 0;
}

static uint64_t subtracted_twice(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        clear_byte(work(t, (uint64_t)given->ids[i]) - (first - page));
    return 0;
}

/* The address comes out of a loop that has no call. */
static uint64_t summed(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        page += (uintptr_t)given->ids[i] - first;
    for (long i = 0; i < given->count; i++)
        clear_byte(page + work(t, (uint64_t)given->ids[i]) - first);
    return 0;
}

static uint64_t in_lanes(tn_thread *t, void *a, void *b, const numbers *given) {
    lanes pages = {(uintptr_t)a, (uintptr_t)b};
    uintptr_t first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++) {
        lanes bytes = pages + work(t, (uint64_t)given->ids[i]) - first;
        *(uint8_t *)bytes[0] = 0;
        *(uint8_t *)bytes[1] = 0;
    }
    return 0;
}

static uint64_t only_in_lanes(tn_thread *t, void *a, void *b, const numbers *given) {
    lanes pages = {address_of(a), address_of(b)};
    uintptr_t first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        clear_lanes(pages - first + id);
    }
    return 0;
}

/* The vector is wider than most machines' registers. */
static uint64_t in_many_lanes(tn_thread *t, void *a, void *b, const numbers *given) {
    uintptr_t left = address_of(a), right = address_of(b), first = (uintptr_t)given->first;
    many_lanes pages = {left, right, left + 8, right + 8, left + 16, right + 16, left + 24, right + 24};
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        many_lanes bytes = pages - first + id;
        clear_byte(bytes[id & 7]);
    }
    return 0;
}

typedef struct boxed {
    uintptr_t bits;
} boxed;

static inline void clear_element(const boxed *page, uintptr_t id, uintptr_t first) {
    clear_byte(page->bits + id - first);
}

/* The word is in memory until the optimiser is under way. */
static uint64_t in_a_struct(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    boxed page = {address_of(a)};
    uintptr_t first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        clear_element(&page, work(t, (uint64_t)given->ids[i]), first);
    return 0;
}

static uint64_t rounded_down(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = (address_of(a) + 3) / 8 * 8, first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        clear_byte(page + work(t, (uint64_t)given->ids[i]) - first);
    return 0;
}

/* An accumulator would replace the recursion, and hold `page - first` at the safepoint. */
OPAQUE uintptr_t sum_of_terms(tn_thread *t, const numbers *given, int depth) {
    if (depth == 2)
        return work(t, (uint64_t)given->ids[1]);
    uintptr_t term = depth ? -(uintptr_t)given->first : address_of(fetch(t, 0));
    return term + sum_of_terms(t, given, depth + 1);
}

static uint64_t summed_by_recursion(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    clear_byte(sum_of_terms(t, given, (int)given->shift));
    return 0;
}

static uint64_t only_compared(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first, matches = 0;
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        matches += page + id - first == address_of((char *)fetch(t, 0) + (id - first));
    }
    return matches;
}

/* Only the distance between two addresses is compared, and with a constant. */
static uint64_t only_in_range(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first, matches = 0;
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        matches += page + id - first - address_of(fetch(t, 0)) < LENGTH;
    }
    return matches;
}

static uint64_t only_switched_on(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first, matches = 0;
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        switch (page + id - first - address_of(fetch(t, 0))) {
        case 0:
        case 3:
            matches += 5;
            break;
        case 1:
        case 2:
            matches++;
        }
    }
    return matches;
}

/* An address with a count in its upper half. */
typedef unsigned __int128 counted;

OPAQUE counted count_address(tn_thread *t) {
    counted count = work(t, 7);
    return count << 64 | address_of(fetch(t, 0));
}

__attribute__((noinline)) void clear_counted(counted byte) {
    clear_byte((uintptr_t)byte);
    work_is_due = (int)(byte >> 64);
}

static uint64_t narrowed(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    uintptr_t page = (uintptr_t)count_address(t), first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        clear_byte(page + work(t, (uint64_t)given->ids[i]) - first);
    return 0;
}

static uint64_t widened(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        clear_counted((counted)1 << 64 | (page + work(t, (uint64_t)given->ids[i]) - first));
    return 0;
}

OPAQUE void clear_swapped(uint64_t swapped) {
    __asm__ volatile("" : "+r"(swapped));
    clear_byte(__builtin_bswap64(swapped));
}

static uint64_t through_a_builtin(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a);
    for (long i = 0; i < given->count; i++) {
        work(t, 0);
        clear_swapped(__builtin_bswap64(page));
    }
    return 0;
}

static uint64_t checked_for_overflow(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first, start = 0;
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        if (__builtin_sub_overflow(page, first, &start))
            __builtin_trap();
        clear_byte(start + id);
    }
    return 0;
}

OPAQUE void clear_rotated(uint64_t rotated) {
    __asm__ volatile("" : "+r"(rotated));
    clear_byte(rotated >> 24 | rotated << 40);
}

/* Clang makes an intrinsic of the shifts. */
static uint64_t through_a_rotation(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a);
    for (long i = 0; i < given->count; i++) {
        work(t, 0);
        clear_rotated(page << 24 | page >> 40);
    }
    return 0;
}

OPAQUE void clear_real(const double *address) {
    __asm__ volatile("" : "+r"(address) : : "memory");
    clear_byte((uintptr_t)*address);
}

static uint64_t through_a_double(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    intptr_t page = (intptr_t)address_of(a);
    for (long i = 0; i < given->count; i++) {
        work(t, 0);
        double real = (double)page;
        clear_real(&real);
    }
    return 0;
}

typedef struct tagged {
    uintptr_t address : 48, tag : 16;
} tagged;

OPAQUE tagged tag_address(void *object) {
    tagged made = {address_of(object), 7};
    __asm__ volatile("" : : "r"(&made) : "memory");
    return made;
}

OPAQUE void clear_tagged(tagged byte) {
    __asm__ volatile("" : : "r"(&byte) : "memory");
    clear_byte(byte.address);
}

static uint64_t from_a_bit_field(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = tag_address(a).address, first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++)
        clear_byte(page + work(t, (uint64_t)given->ids[i]) - first);
    return 0;
}

static uint64_t into_a_bit_field(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first;
    for (long i = 0; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        tagged byte = {page + id - first, 7};
        clear_tagged(byte);
    }
    return 0;
}

static uint64_t held_wide(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    counted page = count_address(t);
    for (long id = given->first, first = id, last = id + given->count; id < last; id++) {
        work(t, 0);
        clear_byte((uintptr_t)page + (uintptr_t)id - (uintptr_t)first);
    }
    return 0;
}

OPAQUE void clear_shifted(uintptr_t shifted) {
    __asm__ volatile("" : "+r"(shifted));
    clear_byte(shifted >> 16);
}

static uint64_t from_a_remainder(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t limit = address_of((void *)((uintptr_t)1 << 56)), page = (address_of(a) + limit) % limit;
    for (long i = 0; i < given->count; i++) {
        work(t, 0);
        clear_shifted(page << 16);
    }
    return 0;
}

#if !defined __clang__ && !defined __cplusplus
/* What looks like a plain store swaps the bytes first. */
static uint64_t stored_big_endian(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    static struct __attribute__((scalar_storage_order("big-endian"))) { uintptr_t address; } packet;
    uintptr_t page = address_of(a);
    for (long i = 0; i < given->count; i++) {
        work(t, 0);
        packet.address = page;
        __asm__ volatile("" : "+m"(packet));
        clear_byte(packet.address);
    }
    return 0;
}
#endif

typedef union value {
    void *object;
    uintptr_t bits;
} value;

OPAQUE value make_value(uintptr_t bits) {
    value made;
    made.bits = bits;
    __asm__ volatile("" : : "r"(&made) : "memory");
    return made;
}

/* The unions travel as pointers, so this looks like the distance between two. */
static uint64_t less_a_size(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    value end = make_value(address_of(a) + LENGTH), size = make_value(LENGTH);
    uintptr_t page = end.bits - size.bits;
    for (long i = 0; i < given->count; i++) {
        work(t, 0);
        clear_shifted(page << 16);
    }
    return 0;
}

static void *builtin_handler[5];

OPAQUE __attribute__((noreturn)) void fail_by_builtin(tn_thread *t) {
    work(t, 0);
    __builtin_longjmp(builtin_handler, 1);
}

/* No path that the compiler knows of leads from a call to the use. */
static uint64_t after_builtin_setjmp(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uintptr_t page = address_of(a), first = (uintptr_t)given->first;
    for (volatile int i = 0; i < given->count; i = i + 1) {
        if (!__builtin_setjmp(builtin_handler))
            fail_by_builtin(t);
        ++*(uint8_t *)(page + (uintptr_t)given->ids[i] - first);
    }
    return 0;
}

static jmp_buf handler;

OPAQUE void fail_at(tn_thread *t, long step, long last) {
    if ((long)work(t, (uint64_t)step) == last)
        longjmp(handler, 1);
}

/* Leaves `fallback` in the jmp_buf, and reuses its register. */
OPAQUE uint64_t attempt(tn_thread *t, uintptr_t fallback, long count) {
    if (setjmp(handler)) {
        clear_byte(fallback);
        return 0;
    }
    uint64_t x = 1, y = 2, z = 3;
    for (long i = 0; i < count; i++) {
        x += work(t, y);
        y ^= work(t, z);
        z += work(t, x);
        fail_at(t, i, count - 1);
    }
    return x + y + z;
}

static uint64_t only_in_handler(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    return attempt(t, address_of(a), given->count);
}

// clang-format off
const program programs[] = {
    PROGRAM(never_cast),
    PROGRAM(regrouped),
    PROGRAM(regrouped_after_a_cast),
    PROGRAM(narrowed_early),
    PROGRAM(decoded_in_place),
    PROGRAM(pointer_read_as_bytes),
    PROGRAM(only_stored),
    PROGRAM(subtracted_twice),
    PROGRAM(summed),
    PROGRAM(in_lanes),
    PROGRAM(only_in_lanes),
    PROGRAM(in_many_lanes),
    PROGRAM(in_a_struct),
    PROGRAM(rounded_down),
    PROGRAM(summed_by_recursion),
    PROGRAM(only_compared),
    PROGRAM(only_in_range),
    PROGRAM(only_switched_on),
    PROGRAM(narrowed),
    PROGRAM(widened),
    PROGRAM(through_a_builtin),
    PROGRAM(checked_for_overflow),
    PROGRAM(through_a_rotation),
    PROGRAM(through_a_double),
    PROGRAM(from_a_bit_field),
    PROGRAM(into_a_bit_field),
    PROGRAM(held_wide),
    PROGRAM(from_a_remainder),
#if !defined __clang__ && !defined __cplusplus
    PROGRAM(stored_big_endian),
#endif
    PROGRAM(less_a_size),
    PROGRAM(after_builtin_setjmp),
    PROGRAM(only_in_handler),
};
// clang-format on
const size_t program_count = sizeof programs / sizeof *programs;
