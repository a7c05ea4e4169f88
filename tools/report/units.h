/* Quantities as people read them: "1.50 MiB", "240 µs", "12,345". */
#pragma once

typedef enum measure { COUNT, BYTES, NANOSECONDS, SHARE } measure;

typedef struct unit {
    const char *name;
    double size;
} unit;

/* The largest unit of bytes or of time that `value` fills at least once. */
unit unit_for(measure what, double value);

typedef struct quantity {
    char text[48];
} quantity;

quantity quantity_of(measure what, double value);

/* For an argument of printf: the text lasts until the call returns. */
#define SAY(what, value) (quantity_of(what, value).text)
