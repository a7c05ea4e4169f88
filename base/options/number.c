#include "base/options/number.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static const char UNITS[] = "KMGT";
enum { UNIT_SHIFT = 10, EXPONENT_MAX = 99 };

/* digits * 10^exponent */
typedef struct decimal {
    uint64_t digits;
    int exponent;
} decimal;

static bool is_digit(char c) {
    return c >= '0' && c <= '9';
}

static bool is_letter(char c, char capital) {
    return c == capital || c == capital + ('a' - 'A');
}

static bool append_digit(uint64_t *value, char digit) {
    uint64_t longer;
    if (__builtin_mul_overflow(*value, 10, &longer) || __builtin_add_overflow(longer, digit - '0', &longer))
        return false;
    *value = longer;
    return true;
}

static const char *scan_exponent(const char *at, int *exponent) {
    int sign = *at == '-' ? -1 : 1;
    int power = 0;
    at += *at == '-' || *at == '+';
    if (!is_digit(*at))
        return NULL;
    for (; is_digit(*at); at++) {
        power = power * 10 + (*at - '0');
        if (power > EXPONENT_MAX)
            return NULL;
    }
    *exponent += sign * power;
    return at;
}

/* Returns what follows the number, or NULL. Decimal places that do not fit are dropped. */
static const char *scan_decimal(const char *at, decimal *out) {
    *out = (decimal){0};
    at += *at == '+';
    if (!is_digit(at[*at == '.']))
        return NULL;
    for (; is_digit(*at); at++)
        if (!append_digit(&out->digits, *at))
            return NULL;
    if (*at == '.') {
        bool fits = true;
        for (at++; is_digit(*at); at++) {
            fits = fits && out->exponent > -EXPONENT_MAX && append_digit(&out->digits, *at);
            out->exponent -= fits;
        }
    }
    return is_letter(*at, 'E') ? scan_exponent(at + 1, &out->exponent) : at;
}

/* number * 2^shift, rounded down; or, if `exact`, only when nothing is lost. */
static bool scale(decimal number, unsigned shift, bool exact, uint64_t *out) {
    unsigned __int128 value = (unsigned __int128)number.digits << shift;
    for (; number.exponent > 0 && value <= UINT64_MAX; number.exponent--)
        value *= 10;
    for (; number.exponent < 0; number.exponent++) {
        if (exact && value % 10)
            return false;
        value /= 10;
    }
    *out = (uint64_t)value;
    return value <= UINT64_MAX;
}

bool parse_whole(const char *text, uint64_t *out) {
    decimal number;
    const char *rest = scan_decimal(text, &number);
    return rest && !*rest && scale(number, 0, /*exact=*/true, out);
}

bool parse_real(const char *text, double *out) {
    decimal number;
    const char *rest = scan_decimal(text, &number);
    if (!rest)
        return false;
    if (*rest == '%') {
        number.exponent -= 2;
        rest++;
    }
    double power = 1;
    for (int i = 0; i < number.exponent || i < -number.exponent; i++)
        power *= 10;
    *out = number.exponent < 0 ? (double)number.digits / power : (double)number.digits * power;
    return !*rest;
}

bool parse_size(const char *text, uint64_t *out) {
    decimal number;
    const char *rest = scan_decimal(text, &number);
    if (!rest)
        return false;
    rest += strspn(rest, " ");
    unsigned shift = 0;
    for (unsigned unit = 0; UNITS[unit]; unit++)
        if (is_letter(*rest, UNITS[unit]))
            shift = (unit + 1) * UNIT_SHIFT;
    if (shift)
        rest += is_letter(rest[1], 'I') ? 2 : 1;
    rest += is_letter(*rest, 'B');
    return !*rest && scale(number, shift, shift == 0, out);
}

const char *format_size(char text[SIZE_TEXT_MAX], uint64_t bytes) {
    char unit[2] = "";
    for (const char *next = UNITS; *next && bytes && bytes % (1U << UNIT_SHIFT) == 0; next++) {
        bytes >>= UNIT_SHIFT;
        unit[0] = *next;
    }
    snprintf(text, SIZE_TEXT_MAX, "%" PRIu64 "%s", bytes, unit);
    return text;
}
