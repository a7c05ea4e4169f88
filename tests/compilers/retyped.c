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

// clang-format off
const program programs[] = {
    PROGRAM(led_by_a_double),
    PROGRAM(led_by_floats),
    PROGRAM(led_by_an_array),
    PROGRAM(returned),
    PROGRAM(chosen),
    PROGRAM(bytes_written_as_a_double),
};
// clang-format on
const size_t program_count = sizeof programs / sizeof *programs;
