/* The description of each option, for the parser and the help. */
#pragma once

#include <stddef.h>
#include <stdint.h>

typedef enum option_kind {
    OPTION_SIZE,     /* uint64_t */
    OPTION_COUNT,    /* unsigned */
    OPTION_FRACTION, /* double, 0 to 1 */
    OPTION_RATIO,    /* double, from `least` to `most` percent */
    OPTION_SWITCH,   /* bool */
    OPTION_AUTO,     /* switch_or_auto */
    OPTION_CHOICE,   /* an enum, in the order of `choices` */
    OPTION_PATH      /* char[OPTION_PATH_MAX] */
} option_kind;

/* When a running heap takes a new value. An option that has neither is fixed as the heap is made. */
typedef enum option_moment { AT_ONCE = 1, BETWEEN_CYCLES = 2 } option_moment;

typedef struct option_spec {
    const char *name;
    size_t offset; /* in `options` */
    option_kind kind;
    option_moment changes;
    uint64_t least, most;       /* of a size, a count or a ratio */
    const char *const *choices; /* ends with NULL */
    const char *initial;        /* parsed like a user's value; without one the field stays zero */
    const char *unset;          /* what a zero field means, where there is no `initial` */
    const char *help;
} option_spec;

extern const option_spec option_table[]; /* ends with a NULL name */

enum { ALLOWED_TEXT_MAX = 96 };

/* "a size from 2M to 1T", and the like. Returns `text`. */
const char *option_allowed_values(char text[ALLOWED_TEXT_MAX], const option_spec *option);
