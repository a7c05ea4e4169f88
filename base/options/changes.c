#include "base/options/changes.h"

#include <string.h>

#define STORE_AS(type) \
    (atomic_exchange((_Atomic(type) *)to, *(const _Atomic(type) *)from) != *(const _Atomic(type) *)from)

static bool store(option_kind kind, void *to, const void *from) {
    switch (kind) {
    case OPTION_SIZE:
        return STORE_AS(uint64_t);
    case OPTION_FRACTION:
    case OPTION_RATIO:
        return STORE_AS(double);
    case OPTION_SWITCH:
        return STORE_AS(bool);
    case OPTION_PATH:
        return strcmp(to, from) != 0 && memcpy(to, from, OPTION_PATH_MAX);
    default:
        return STORE_AS(unsigned);
    }
}

bool options_store(options *to, const options *from, unsigned moments) {
    bool differed = false;
    for (const option_spec *option = option_table; option->name; option++)
        if (option->changes & moments)
            differed |= store(option->kind, (char *)to + option->offset, (const char *)from + option->offset);
    if (moments & BETWEEN_CYCLES)
        to->min_age_given = from->min_age_given;
    return differed;
}
