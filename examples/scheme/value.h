/* Values and objects. A value is a NaN-boxed word in which pointers stay as they are, so that a stack or a
 * slot can hold any value and the collector sees just the objects. By its top 16 bits:
 *
 *   0000         a pointer to an object or to a static primitive; if odd, a constant or a character
 *   0001         no value: the header of an object
 *   0002..fffa   a double, plus 2^49
 *   ffff         an integer of 47 bits and then a 1, since odd words are the cheapest to store. Larger
 *                integers, to 64 bits, are objects.
 *
 * A slot cannot hold a tagged pointer, so an object's first word tells its kind. Pairs alone have no header:
 * they start with their car, and no value looks like one. */
#pragma once

#include "collector.h"

#include <stdio.h>
#include <string.h>

#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define INLINE static inline __attribute__((always_inline))

typedef uintptr_t value;

/* ABSENT is what a new slot holds, and a variable with no value yet. No program sees it. */
enum { ABSENT = 0, NIL = 1, FALSE = 3, TRUE = 5, UNSPECIFIED = 7, END_OF_FILE = 9, CHARACTER_TAG = 11 };

#define FIXNUM_TAG (0xffffUL << 48)
#define DOUBLE_OFFSET (1UL << 49)
#define LENGTH_BITS 40
#define MAX_LENGTH ((1UL << LENGTH_BITS) - 1)

typedef enum kind {
    PAIR,
    VECTOR,
    STRING,
    SYMBOL,
    LARGE_INTEGER,
    BOX,
    CLOSURE,
    CODE,
    VARIABLE,
    TABLE,
    PORT,
    ERROR,
    COROUTINE,
    PRIMITIVE /* static, so it has no shape */
} kind;

typedef struct pair {
    slot car, cdr;
} pair;

typedef struct vector {
    uint64_t header;
    slot items[];
} vector;

typedef struct string {
    uint64_t header;
    char bytes[];
} string; /* a NUL follows the last */

typedef struct large_integer {
    uint64_t header;
    int64_t number;
} large_integer;

typedef struct box {
    uint64_t header;
    slot content;
} box;

typedef struct closure {
    uint64_t header;
    slot code, captured[];
} closure;

typedef struct error {
    uint64_t header;
    slot message, irritants;
} error;

/* It is also the global variable of its name. Like code it never moves, so instructions can point at it. */
typedef struct symbol {
    uint64_t header;
    bool reassigned; /* some definition or set! names it, so calls to the primitive in it are not inlined */
    slot global, macro, name, next;
} symbol;

typedef struct instruction {
    uint8_t operation;
    bool sense;
    uint16_t a, b, c;
    value literal;
} instruction;

typedef struct code {
    uint64_t header;
    uint32_t required, exactly; /* arguments; `exactly` is UINT32_MAX if it takes more */
    slot name, literals;        /* a list of the objects that the instructions point at */
    instruction instructions[];
} code;

/* A local variable, between the expander and the compiler. */
typedef struct variable {
    uint64_t header;
    bool boxed, awaited; /* `awaited` while its definition is still to come */
    uint16_t place;      /* in the frame of `owner` */
    const void *owner;
    slot name;
} variable;

typedef struct table {
    uint64_t header;
    uint32_t capacity, used, count; /* of entries; `count` includes a weak table's dead */
    bool weak;
    slot entries, index; /* a vector and a string */
} table;

typedef struct port {
    uint64_t header;
    FILE *file; /* NULL once closed */
    long line;
    bool is_input, begun;
    slot name;
} port;

typedef struct coroutine {
    uint64_t header;
    struct stacks *stacks;
    slot body;
} coroutine;

typedef struct primitive {
    uint64_t header;
    const char *name;
    value (*function)(const value *arguments, size_t count);
    size_t least, most;
    const struct primitive *next;
} primitive;

#define SLOTS_FROM(T, first) #T, offsetof(T, first), (sizeof(T) - offsetof(T, first)) / sizeof(slot)

static const gc_shape shapes[] = {
    [PAIR] = {SLOTS_FROM(pair, car), .element_size = 0},
    [VECTOR] = {"vector", sizeof(vector), .element_size = sizeof(slot), .elements_are_slots = true},
    [STRING] = {"string", sizeof(string) + 1, .element_size = 1},
    [SYMBOL] = {SLOTS_FROM(symbol, global), .immovable = true},
    [LARGE_INTEGER] = {"integer", sizeof(large_integer), .element_size = 0},
    [BOX] = {SLOTS_FROM(box, content), .element_size = 0},
    [CLOSURE] = {SLOTS_FROM(closure, code), .element_size = sizeof(slot), .elements_are_slots = true},
    [CODE] = {SLOTS_FROM(code, name), .element_size = sizeof(instruction), .immovable = true},
    [VARIABLE] = {SLOTS_FROM(variable, name), .element_size = 0},
    [TABLE] = {SLOTS_FROM(table, entries), .element_size = 0},
    [PORT] = {SLOTS_FROM(port, name), .element_size = 0},
    [ERROR] = {SLOTS_FROM(error, message), .element_size = 0},
    [COROUTINE] = {SLOTS_FROM(coroutine, body), .element_size = 0},
};

#define HEADER(kind, length) (1UL << 48 | (uint64_t)(kind) << LENGTH_BITS | (length))
#define GET(T, object, field) gc_load(&((T *)(object))->field)
#define SET(T, object, field, stored) gc_store(&((T *)(object))->field, stored)

INLINE bool is_pointer(value v) { return !(v & (FIXNUM_TAG | 1)); }
INLINE bool is_fixnum(value v) { return v >= FIXNUM_TAG; }
INLINE bool is_double(value v) { return v - DOUBLE_OFFSET < FIXNUM_TAG - DOUBLE_OFFSET; }
INLINE bool is_character(value v) { return (v & ~0xff00UL) == CHARACTER_TAG; }
INLINE value boolean(bool truth) { return truth ? TRUE : FALSE; }
INLINE value character(int byte) { return (value)(unsigned char)byte << 8 | CHARACTER_TAG; }
INLINE int character_of(value v) { return (int)(v >> 8); }
INLINE value fixnum(int64_t number) { return (value)number << 1 | FIXNUM_TAG | 1; }
INLINE int64_t fixnum_of(value v) { return (int64_t)(v << 16) >> 17; }

typedef union double_bits {
    double number;
    uint64_t bits;
} double_bits;

INLINE value flonum(double number) { return (double_bits){.number = number}.bits + DOUBLE_OFFSET; }
INLINE double double_of(value v) { return (double_bits){.bits = v - DOUBLE_OFFSET}.number; }

/* Of a pair, this reads a slot with no barrier. That is sound for the tag, which no move changes. */
INLINE uint64_t first_word(value object) {
    return __atomic_load_n((const uint64_t *)object, __ATOMIC_RELAXED);
}

INLINE bool is(kind wanted, value v) {
    if (!is_pointer(v))
        return false;
    return wanted == PAIR ? first_word(v) >> 48 != 1
                          : first_word(v) >> LENGTH_BITS == HEADER(wanted, 0) >> LENGTH_BITS;
}

INLINE size_t length_of(value object) { return first_word(object) & MAX_LENGTH; }
INLINE value car(value v) { return GET(pair, v, car); }
INLINE value cdr(value v) { return GET(pair, v, cdr); }
INLINE char *bytes_of(value v) { return ((string *)v)->bytes; }
INLINE const char *name_of(value v) { return bytes_of(GET(symbol, v, name)); }

_Noreturn void out_of_memory(void);

INLINE void *allocate(kind made, size_t length) {
    uint64_t *object = LIKELY(length <= MAX_LENGTH) ? gc_new(shapes, made, length) : NULL;
    if (!LIKELY(object))
        out_of_memory();
    if (made != PAIR)
        *object = HEADER(made, length);
    return object;
}

INLINE value make_pair(value head, value tail) {
    pair *made = allocate(PAIR, 0);
    gc_store(&made->car, head);
    gc_store(&made->cdr, tail);
    return (value)made;
}
