/* Addresses in locals and values to which the compiler may give a type that holds none. */
#include "loops.h"

#include <string.h>

#define APART static __attribute__((noinline))
#define HIDE(value) __asm__ volatile("" : "+r"(value))
#define BODY(name) static uint64_t name(tn_thread *t, void *a, void *b, const numbers *given)
#define EACH_TURN for (long i = ((void)a, (void)b, 0), count = given->count; i < count; i++)

typedef float two_floats __attribute__((vector_size(8)));
typedef double __attribute__((may_alias)) any_double;

typedef union boxed {
    double number;
    uintptr_t bits;
    uint8_t *bytes;
} boxed;

/* Its argument can be worked out ahead of a loop, and points at nothing. */
APART void send(uintptr_t shifted) {
    HIDE(shifted);
    ++*(uint8_t *)(shifted >> 16);
}

APART boxed fetch_boxed(tn_thread *t) {
    boxed value;
    value.bytes = (uint8_t *)fetch(t, 0);
    HIDE(value.bytes);
    return value;
}

APART double fetch_double(tn_thread *t) {
    return fetch_boxed(t).number;
}

#define LED_BY(name, first)          \
    BODY(name) {                     \
        union {                      \
            first;                   \
            uintptr_t bits;          \
            void *pointer;           \
        } value;                     \
        value.pointer = fetch(t, 0); \
        EACH_TURN {                  \
            work(t, 0);              \
            send(value.bits << 16);  \
        }                            \
        return 0;                    \
    }

LED_BY(led_by_a_double, double number)
LED_BY(led_by_floats, two_floats lanes)
LED_BY(led_by_an_array, double pair[2])

BODY(returned) {
    boxed value = fetch_boxed(t);
    EACH_TURN {
        work(t, 0);
        send((uintptr_t)value.bytes << 16);
    }
    return 0;
}

BODY(chosen) {
    boxed one, other;
    one.bits = other.bits = 0;
    (given->count > 2 ? &one : &other)->bytes = (uint8_t *)fetch(t, 0);
    EACH_TURN {
        work(t, 0);
        send((uintptr_t)one.bytes << 16);
    }
    return other.bits;
}

static inline void send_from_bytes(tn_thread *t, long count) {
    unsigned char storage[8] __attribute__((aligned(8)));
    *(any_double *)storage = fetch_double(t);
    for (long i = 0; i < count; i++) {
        work(t, 0);
        uintptr_t word;
        memcpy(&word, storage, sizeof word);
        send(word << 16);
    }
}

BODY(bytes_written_as_a_double) {
    (void)a, (void)b;
    send_from_bytes(t, given->count);
    return 0;
}

/* Inverted, so that no register has the whole word for the sake of its low half. */
static volatile uint32_t low, high;

static inline void put_halves(uint64_t word) {
    low = ~(uint32_t)word;
    high = ~(uint32_t)(word >> 32);
}

APART void send_halves(void) {
    ++*(uint8_t *)((uintptr_t)~high << 32 | ~low);
}

typedef struct handle {
    uint64_t word;
} handle;

APART uint64_t fetch_word(tn_thread *t) {
    uint64_t word = (uintptr_t)fetch(t, 0);
    HIDE(word);
    return word;
}

static inline void put_target(const handle *from) {
    put_halves(from->word);
}

static inline void put_copy(handle copy) {
    put_halves(copy.word);
}

#define HALVED(name, put)                    \
    BODY(name) {                             \
        handle local[1] = {{fetch_word(t)}}; \
        EACH_TURN {                          \
            work(t, 0);                      \
            put;                             \
            send_halves();                   \
        }                                    \
        return 0;                            \
    }

HALVED(halved_by_a_callee, put_halves(local->word))
HALVED(halved_through_a_pointer, put_target(local))
HALVED(halved_in_a_copy, put_copy(*local))

#define IN_BYTES(name, declaration)                  \
    BODY(name) {                                     \
        declaration __attribute__((aligned(8)));     \
        uint64_t word = fetch_word(t);               \
        memcpy(&storage, &word, sizeof word);        \
        EACH_TURN {                                  \
            work(t, 0);                              \
            low = ~((const any_half *)&storage)[0];  \
            high = ~((const any_half *)&storage)[1]; \
            send_halves();                           \
        }                                            \
        return 0;                                    \
    }

typedef uint32_t __attribute__((may_alias)) any_half;

IN_BYTES(in_long_rows, char storage[2][8])
IN_BYTES(in_short_rows, char storage[2][4])
IN_BYTES(
    in_short_members, struct { char bytes[2]; } storage[4])

// clang-format off
const program programs[] = {
    PROGRAM(led_by_a_double),
    PROGRAM(led_by_floats),
    PROGRAM(led_by_an_array),
    PROGRAM(returned),
    PROGRAM(chosen),
    PROGRAM(bytes_written_as_a_double),
    PROGRAM(halved_by_a_callee),
    PROGRAM(halved_through_a_pointer),
    PROGRAM(halved_in_a_copy),
    PROGRAM(in_long_rows),
    PROGRAM(in_short_rows),
    PROGRAM(in_short_members),
};
// clang-format on
const size_t program_count = sizeof programs / sizeof *programs;
