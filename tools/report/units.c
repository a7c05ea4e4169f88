#include "tools/report/units.h"

#include <stdio.h>
#include <string.h>

unit unit_for(measure what, double value) {
    static const unit sizes[] = {{"B", 1},        {"KiB", 0x1p10}, {"MiB", 0x1p20},
                                 {"GiB", 0x1p30}, {"TiB", 0x1p40}, {NULL, 0}};
    static const unit times[] = {{"ns", 1},     {"µs", 1e3},   {"ms", 1e6}, {"s", 1e9},
                                 {"min", 60e9}, {"h", 3600e9}, {NULL, 0}};
    const unit *chosen = what == BYTES ? sizes : times;
    while (chosen[1].name && value >= chosen[1].size)
        chosen++;
    return *chosen;
}

static quantity with_commas(double count) {
    quantity out = {{0}};
    char digits[32] = "";
    snprintf(digits, sizeof digits, "%.0f", count);
    char *end = out.text;
    for (size_t i = 0, length = strlen(digits); i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *end++ = ',';
        *end++ = digits[i];
    }
    return out;
}

quantity quantity_of(measure what, double value) {
    if (what == COUNT)
        return with_commas(value);
    quantity out = {"0"};
    if (what == SHARE) {
        snprintf(out.text, sizeof out.text, "%.*f%%", value < 0.0995 ? 1 : 0, 100 * value);
    } else if (value > 0) {
        unit in = unit_for(what, value);
        double amount = value / in.size;
        int places = in.size == 1 ? 0 : (amount < 99.95) + (amount < 9.995); /* three digits */
        snprintf(out.text, sizeof out.text, "%.*f %s", places, amount, in.name);
    }
    return out;
}
