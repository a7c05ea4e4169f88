/* Integers of 64 bits, whose overflow is an error, and doubles. */
#include "scheme.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

static bool is_exact(value v) { return is_fixnum(v) || is(LARGE_INTEGER, v); }

bool is_number(value v) { return is_double(v) || is_exact(v); }

static value make_integer(int64_t number) {
    if (fixnum_of(fixnum(number)) == number)
        return fixnum(number);
    large_integer *made = allocate(LARGE_INTEGER, 0);
    made->number = number;
    return (value)made;
}

INLINE int64_t integer_of(value v) {
    return LIKELY(is_fixnum(v)) ? fixnum_of(v) : ((large_integer *)expect(LARGE_INTEGER, v))->number;
}

static double real_of(value v) {
    if (!is_number(v))
        expected("number", v);
    return is_double(v) ? double_of(v) : (double)integer_of(v);
}

value parse_number(const char *text) {
    if (strcmp(text, "+inf.0") == 0 || strcmp(text, "-inf.0") == 0 || strcmp(text, "+nan.0") == 0)
        return flonum(text[1] == 'n' ? NAN : *text == '+' ? INFINITY : -INFINITY);
    if (!*text || text[strspn(text, "0123456789+-.eE")])
        return FALSE;
    char *end;
    errno = 0;
    int64_t whole = strtoll(text, &end, 10);
    if (!*end && errno == ERANGE)
        fail(NIL, "the integer %s does not fit 64 bits", text);
    if (!*end)
        return make_integer(whole);
    double real = strtod(text, &end);
    return *end ? FALSE : flonum(real);
}

void format_number(value number, char text[NUMBER_TEXT_SIZE]) {
    double real = real_of(number);
    if (is_exact(number)) {
        snprintf(text, NUMBER_TEXT_SIZE, "%" PRId64, integer_of(number));
    } else if (!isfinite(real)) {
        snprintf(text, NUMBER_TEXT_SIZE, "%s.0", isnan(real) ? "+nan" : real > 0 ? "+inf" : "-inf");
    } else {
        int digits = 15, length;
        do
            length = snprintf(text, NUMBER_TEXT_SIZE, "%.*g", digits++, real);
        while (strtod(text, NULL) != real);
        if (!strpbrk(text, ".e"))
            memcpy(text + length, ".0", sizeof ".0");
    }
}

static _Noreturn void refuse(const char *why, value x, value y) {
    fail(LIST(x, y), "%s: %s:", running->callee->name, why);
}

/* 'q', 'r' and 'm' stand for quotient, remainder and modulo. */
INLINE value combine_integers(char sign, value x, value y) {
    int64_t i = integer_of(x), j = integer_of(y), result = 0;
    bool overflows = false, rounds = sign == 'q' || sign == '/';
    if (sign == '+' || sign == '-')
        overflows =
            sign == '+' ? __builtin_add_overflow(i, j, &result) : __builtin_sub_overflow(i, j, &result);
    else if (sign == '*' || (rounds && j == -1))
        overflows = __builtin_mul_overflow(i, j, &result);
    else if (j == 0)
        refuse("division by zero", x, y);
    else if (sign == '/' && i % j != 0)
        return flonum((double)i / (double)j);
    else if (j != -1)
        result = rounds ? i / j : i % j;
    if (overflows)
        refuse("the result does not fit 64 bits", x, y);
    return make_integer(sign == 'm' && result != 0 && (result < 0) != (j < 0) ? result + j : result);
}

static value combine(char sign, value x, value y) {
    if (is_exact(x) && is_exact(y))
        return combine_integers(sign, x, y);
    double a = real_of(x), b = real_of(y);
    if (sign == '/' && b == 0) /* IEEE's result, which C leaves undefined */
        return flonum(a * copysign(INFINITY, b));
    return flonum(sign == '+' ? a + b : sign == '-' ? a - b : sign == '*' ? a * b : a / b);
}

/* + - * and /, by name. */
FUNCTION(arithmetic) {
    char sign = *running->callee->name;
    if (count == 1 && sign == '-' && is_double(args[0]))
        return flonum(-double_of(args[0]));
    value result = count > 1 ? args[0] : fixnum(sign == '*' || sign == '/');
    for (size_t i = count > 1; i < count; i++)
        result = combine(sign, result, args[i]);
    return result;
}

SHARED(arithmetic, "+", 0, MANY)
SHARED(arithmetic, "-", 1, MANY)
SHARED(arithmetic, "*", 0, MANY)
SHARED(arithmetic, "/", 1, MANY)

/* = < > <= and >=, by name. A long double holds any of our numbers exactly. */
FUNCTION(compare) {
    bool holds = true;
    long double previous = 0;
    for (size_t i = 0; i < count; i++) {
        long double next = is_exact(args[i]) ? (long double)integer_of(args[i]) : real_of(args[i]);
        int order = previous < next ? '<' : previous > next ? '>' : previous == next ? '=' : '?';
        holds &= i == 0 || strchr(running->callee->name, order);
        previous = next;
    }
    return boolean(holds);
}

SHARED(compare, "=", 1, MANY)
SHARED(compare, "<", 1, MANY)
SHARED(compare, ">", 1, MANY)
SHARED(compare, "<=", 1, MANY)
SHARED(compare, ">=", 1, MANY)

DEFINE("exact", 1, 1) {
    double real = real_of(args[0]);
    if (is_exact(args[0]))
        return args[0];
    if (real != floor(real) || real < -0x1p63 || real >= 0x1p63)
        expected("whole number of 64 bits", args[0]);
    return make_integer((int64_t)real);
}

DEFINE("number->string", 1, 1) {
    char text[NUMBER_TEXT_SIZE];
    format_number(args[0], text);
    return make_string(text, strlen(text));
}

DEFINE("string->number", 1, 1) {
    const char *text = bytes_of(expect(STRING, args[0]));
    return strlen(text) == length_of(args[0]) ? parse_number(text) : FALSE;
}

#define ROUNDING(name, function) \
    DEFINE(name, 1, 1) { return is_exact(args[0]) ? args[0] : flonum(function(real_of(args[0]))); }
#define OF_REAL(name, function) \
    DEFINE(name, 1, 1) { return flonum(function(real_of(args[0]))); }

ROUNDING("floor", floor)
ROUNDING("round", nearbyint)
OF_REAL("inexact", (double))
OF_REAL("sqrt", sqrt)
OF_REAL("exp", exp)
OF_REAL("log", log)
OF_REAL("sin", sin)
OF_REAL("cos", cos)
OF_REAL("atan", atan)

DEFINE("quotient", 2, 2) { return combine_integers('q', args[0], args[1]); }
DEFINE("remainder", 2, 2) { return combine_integers('r', args[0], args[1]); }
DEFINE("modulo", 2, 2) { return combine_integers('m', args[0], args[1]); }
DEFINE("number?", 1, 1) { return boolean(is_number(args[0])); }
DEFINE("exact-integer?", 1, 1) { return boolean(is_exact(args[0])); }
